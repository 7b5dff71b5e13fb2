package netif

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// socket is a raw socket whose reads have deadlines and end with a context.
type socket struct {
	*os.File
	stop func() bool
}

func openSocket(ctx context.Context, domain, kind, protocol int, local unix.Sockaddr) (socket, error) {
	fd, err := unix.Socket(domain, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return socket{}, err
	}
	file := os.NewFile(uintptr(fd), "socket")
	if err := unix.Bind(fd, local); err != nil {
		file.Close()
		return socket{}, err
	}
	return socket{file, context.AfterFunc(ctx, func() { file.Close() })}, nil
}

func (s socket) close() {
	s.stop()
	s.Close()
}

// subscription wakes its owner when any link, address or route changes.
type subscription struct{ socket }

func subscribe(ctx context.Context) (*subscription, error) {
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV6_ROUTE
	s, err := openSocket(ctx, unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE, &unix.SockaddrNetlink{Groups: groups})
	if err != nil {
		return nil, fmt.Errorf("watch the network interfaces: %w", err)
	}
	return &subscription{s}, nil
}

// wait returns at the next change, or at until if that is not zero. The message
// is discarded: looking again is simpler, and survives a lost one.
func (s *subscription) wait(until time.Time) error {
	if err := s.SetReadDeadline(until); err != nil {
		return err
	}
	var head [1]byte
	_, err := s.Read(head[:])
	if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, unix.ENOBUFS) {
		return nil
	}
	return err
}
