package provision

import (
	"errors"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	"bodycam/internal/durable"
)

// owner's zero value is root.
type owner struct{ uid, gid int }

// access is the owner and mode of a file. A folder's mode follows from it.
type access struct {
	owner
	mode fs.FileMode
}

func (a access) forFolder() access {
	a.mode |= (a.mode & 0o444) >> 2
	return a
}

func lookUp(name string) (owner, error) {
	u, err := user.Lookup(name)
	if err != nil {
		return owner{}, err
	}
	uid, badUser := strconv.Atoi(u.Uid)
	gid, badGroup := strconv.Atoi(u.Gid)
	return owner{uid, gid}, errors.Join(badUser, badGroup)
}

// folderOwner is the user, or for root the owner of dir or of the nearest folder above.
func folderOwner(dir string) owner {
	if os.Geteuid() != 0 {
		return owner{os.Geteuid(), os.Getegid()}
	}
	var stat syscall.Stat_t
	for syscall.Stat(dir, &stat) != nil && dir != "/" {
		dir = filepath.Dir(dir)
	}
	return owner{int(stat.Uid), int(stat.Gid)}
}

// grant gives a file its owner and mode. Only root can choose an owner.
func (a access) grant(path string) error {
	if os.Geteuid() == 0 {
		if err := os.Lchown(path, a.uid, a.gid); err != nil {
			return err
		}
	}
	return os.Chmod(path, a.mode)
}

// grantTree gives all in dir to the owner, and dir its mode. It follows no link.
func (a access) grantTree(dir string) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	err = fs.WalkDir(root.FS(), ".", func(name string, _ fs.DirEntry, err error) error {
		if err == nil {
			err = a.giveIn(root, name)
		}
		if errors.Is(err, fs.ErrNotExist) { // A running agent has removed it.
			return nil
		}
		return err
	})
	return errors.Join(err, root.Chmod(".", a.forFolder().mode))
}

// giveIn leaves alone what the user has already, as on a card that cannot change owners.
func (o owner) giveIn(root *os.Root, name string) error {
	info, err := root.Lstat(name)
	if err != nil {
		return err
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && int(stat.Uid) == o.uid {
		return nil
	}
	return root.Lchown(name, o.uid, o.gid)
}

// makeFolder makes dir, and any that are missing above it, for files of that access.
func makeFolder(dir string, files access) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if to, err := os.Readlink(dir); err == nil { // as in an image whose partition is still empty
		dir = resolve(filepath.Dir(dir), to)
	}
	if err := makeFolder(filepath.Dir(dir), files); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	return errors.Join(files.forFolder().grant(dir), durable.SyncDir(filepath.Dir(dir)))
}
