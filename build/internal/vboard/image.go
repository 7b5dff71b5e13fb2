package vboard

import (
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Image describes the guest's files. It always has busybox and a network.
type Image struct {
	// Modules are loaded in order, with what they need. Options follow the
	// name: "vivid n_devs=2". A disk needs "virtio_blk"; ext4 needs
	// "crc32c_generic" too.
	Modules []string
	// Programs maps guest paths to ARM64 programs on the host. The libraries
	// that they link come along, from the board's own packages or from Roots.
	Programs map[string]string
	// Roots are directories from Unpack.
	Roots []string
	// Copies maps guest paths to files or directories on the host, and Files to
	// contents, which are made executable.
	Copies, Files map[string]string
	// Sound adds ALSA's configuration, aplay and arecord.
	Sound bool
	// Init is shell that runs at each boot, before the board counts as up.
	Init string
}

const (
	upMarker  = "vboard: up"
	shellPort = "2323"
	libraries = "usr/lib/aarch64-linux-gnu"
)

const initScript = `#!/bin/sh
export PATH=/bin:/sbin
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
mount -t tmpfs tmp /tmp
mount -t tmpfs run /run
%s
ip link set lo up
ip address add ` + GuestIP + `/24 dev eth0
ip link set eth0 up
%s
nc -ll -p ` + shellPort + ` -e /bin/sh &
echo ` + upMarker + `
trap 'sync; poweroff -f' USR2
trap 'sync; reboot -f' TERM
while :; do sleep 3600 & wait $!; done
`

// Initramfs returns the path of an archive of the image.
func (im Image) Initramfs(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "initramfs")
	cmd := exec.Command("sh", "-c", `find . | cpio --quiet -o -H newc -R 0:0 >"$0"`, path)
	cmd.Dir = im.Tree(t)
	output(t, cmd)
	return path
}

// Tree returns a directory that holds the image, from which a root file system
// can be made. Its init is /init.
func (im Image) Tree(t *testing.T) string {
	t.Helper()
	base := userland(t)
	tree := tree{t: t, dir: t.TempDir(), roots: append([]string{base}, im.Roots...)}
	check(t, os.Chmod(tree.dir, 0o755))
	for _, dir := range []string{"dev", "etc", "mnt", "proc", "run", "sys", "tmp", "var/lib", "usr/bin", "usr/sbin", libraries} {
		check(t, os.MkdirAll(tree.path(dir), 0o755))
	}
	for link, target := range map[string]string{"bin": "usr/bin", "sbin": "usr/sbin", "lib": "usr/lib", "var/run": "../run"} {
		check(t, os.Symlink(target, tree.path(link)))
	}
	tree.copy("lib/ld-linux-aarch64.so.1", filepath.Join(base, libraries, "ld-linux-aarch64.so.1"))
	tree.busybox(filepath.Join(base, "bin/busybox"))
	if im.Sound {
		tree.copy("usr/share/alsa", filepath.Join(base, "usr/share/alsa"))
		tree.program("bin/aplay", filepath.Join(base, "bin/aplay"))
		tree.program("bin/arecord", filepath.Join(base, "bin/aplay"))
		tree.write("etc/group", "root:x:0:\naudio:x:29:\n")
	}
	for guest, host := range im.Programs {
		tree.program(guest, host)
	}
	for guest, host := range im.Copies {
		tree.copy(guest, host)
	}
	load := tree.modules(append([]string{"virtio_net"}, im.Modules...))
	tree.write("init", fmt.Sprintf(initScript, load, im.Init))
	for guest, text := range im.Files {
		tree.write(guest, text)
	}
	return tree.dir
}

// tree is a guest's root directory in the making.
type tree struct {
	t     *testing.T
	dir   string
	roots []string
}

func (r tree) path(guest string) string { return filepath.Join(r.dir, guest) }

// clear makes room for a file, which may replace one of busybox's links.
func (r tree) clear(guest string) string {
	check(r.t, os.MkdirAll(filepath.Dir(r.path(guest)), 0o755))
	check(r.t, os.RemoveAll(r.path(guest)))
	return r.path(guest)
}

func (r tree) write(guest, text string) {
	check(r.t, os.WriteFile(r.clear(guest), []byte(text), 0o755))
}

func (r tree) copy(guest, host string) {
	output(r.t, exec.Command("cp", "-RH", host, r.clear(guest)))
}

func (r tree) busybox(host string) {
	r.copy("bin/busybox", host)
	for _, applet := range strings.Fields(output(r.t, exec.Command("qemu-aarch64", host, "--list"))) {
		if applet != "busybox" {
			check(r.t, os.Symlink("busybox", r.path("bin/"+applet)))
		}
	}
}

func (r tree) program(guest, host string) {
	r.copy(guest, host)
	file, err := elf.Open(host)
	check(r.t, err)
	defer file.Close()
	needed, err := file.ImportedLibraries()
	check(r.t, err)
	for _, name := range needed {
		library := filepath.Join(libraries, name)
		if exists(r.path(library)) {
			continue
		}
		i := slices.IndexFunc(r.roots, func(root string) bool { return exists(filepath.Join(root, library)) })
		if i < 0 {
			r.t.Fatalf("%s needs %s, which is in none of %v", host, name, r.roots)
		}
		r.program(library, filepath.Join(r.roots[i], library))
	}
}

// modules copies the modules to /modules, and returns shell that loads them.
func (r tree) modules(wanted []string) string {
	dir := filepath.Dir(Kernel(r.t))
	releases, err := os.ReadDir(filepath.Join(dir, "lib/modules"))
	check(r.t, err)
	var shell strings.Builder
	for _, module := range append([]string{"virtio_pci"}, wanted...) {
		args := append([]string{"-C", os.DevNull, "-d", dir, "-S", releases[0].Name(), "--show-depends"}, strings.Fields(module)...)
		for line := range strings.Lines(output(r.t, exec.Command("/sbin/modprobe", args...))) {
			words := strings.Fields(line)
			guest := "/modules/" + filepath.Base(words[1])
			if words[0] == "insmod" && !exists(r.path(guest)) {
				r.copy(guest, words[1])
				fmt.Fprintln(&shell, "insmod", guest, strings.Join(words[2:], " "))
			}
		}
	}
	return shell.String()
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
