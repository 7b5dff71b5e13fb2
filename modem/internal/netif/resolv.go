package netif

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"bodycam/internal/durable"
)

const (
	blockStart = "# bodycam modem: begin\n"
	blockEnd   = "# bodycam modem: end\n"
	// maxNameServers leaves one of the resolver's three places to other links.
	maxNameServers = 2
)

// setNameServers puts the servers in a marked block at the top of a resolv.conf,
// or removes the block if there are none. Other lines are kept.
func setNameServers(path string, servers []netip.Addr) error {
	if path == "" {
		return nil
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file", path)
	}
	old, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	content := nameServerBlock(servers) + withoutBlock(string(old))
	if content == string(old) {
		return nil
	}
	// Renaming is safe against power cuts, but must not replace a link, and
	// fails if the file is a mount point or alone in being writable.
	if target, err := filepath.EvalSymlinks(path); err == nil && durable.WriteFile(target, []byte(content), 0o644) == nil {
		return os.Chmod(target, 0o644) // Every user resolves names, whatever our umask.
	}
	return os.WriteFile(path, []byte(content), 0o644)
}

func nameServerBlock(servers []netip.Addr) string {
	var lines []string
	for _, server := range servers {
		if server.IsGlobalUnicast() && len(lines) < maxNameServers {
			lines = append(lines, "nameserver "+server.String()+"\n")
		}
	}
	if lines == nil {
		return ""
	}
	return blockStart + strings.Join(lines, "") + blockEnd
}

func withoutBlock(content string) string {
	before, rest, _ := strings.Cut(content, blockStart)
	if _, after, closed := strings.Cut(rest, blockEnd); closed {
		return before + after
	}
	return before + rest
}
