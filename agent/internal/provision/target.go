package provision

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"bodycam/agent/internal/config"
	"bodycam/agent/internal/evidence"
	"bodycam/internal/conffile"
)

const (
	agentUser = "bodycam"
	// imageID is the agent's user and group in the Yocto image, whatever the host calls them.
	imageID = 880
	// The image mounts its data partition at imageData, and links the usual folders into it.
	imageData   = "/data"
	imageConfig = "/data/config"
	imageState  = "/data/bodycam"
)

// A Target is where a camera's configuration and state are.
type Target struct {
	// file is the configuration, as this machine reaches it.
	file string
	// partition is where the image's data partition is mounted, if it is another machine's.
	partition string
	// service means that the agent runs under its unit, and image that it has two slots.
	service, image bool
	config, state  access
}

func serviceTarget(file string, agent owner) Target {
	return Target{file: file, service: true, config: access{owner{gid: agent.gid}, 0o640}, state: access{agent, 0o600}}
}

// OnThisMachine is the configuration file of an agent that will run here: as the
// service if the file is in the service's folder, and otherwise as that folder's owner.
func OnThisMachine(file string) (Target, error) {
	file, err := filepath.Abs(file)
	if err != nil {
		return Target{}, err
	}
	if info, err := os.Stat(file); err == nil && info.IsDir() {
		return Target{}, fmt.Errorf("%s is a folder; give a file, such as %s", file, filepath.Join(file, configName))
	}
	serviceDir := filepath.Dir(config.DefaultPath)
	link, _ := os.Readlink(serviceDir) // Only the image has one.
	image := link == imageConfig
	dir := filepath.Dir(file)
	if dir != serviceDir && (!image || dir != imageConfig) {
		private := access{folderOwner(dir), 0o600}
		return Target{file: file, config: private, state: private}, nil
	}
	if os.Geteuid() != 0 {
		return Target{}, fmt.Errorf("only root may write %s; use sudo, or run the agent as yourself with --config camera/%s", dir, configName)
	}
	agent, err := lookUp(agentUser)
	if err != nil {
		return Target{}, fmt.Errorf(`%w; "systemd-sysusers" makes the user once bodycam is installed`, err)
	}
	t := serviceTarget(file, agent)
	t.image = image
	return t, nil
}

// OnPartition is the Yocto image's data partition, mounted at dir.
func OnPartition(dir string) (Target, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return Target{}, err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return Target{}, err
	}
	for _, entry := range entries {
		switch name := entry.Name(); {
		case name == "usr" || name == "boot.scr":
			return Target{}, fmt.Errorf(`%s holds %s, so it is not the partition named "data"`, dir, name)
		case (name == filepath.Base(imageConfig) || name == filepath.Base(imageState)) && !entry.IsDir():
			return Target{}, fmt.Errorf("%s is not a folder", filepath.Join(dir, name))
		}
	}
	if os.Geteuid() != 0 {
		return Target{}, errors.New("only root can give the files the image's owners; use sudo")
	}
	t := serviceTarget(filepath.Join(dir, filepath.Base(imageConfig), configName), owner{imageID, imageID})
	t.partition = dir
	t.image = true
	return t, nil
}

func (t Target) dir() string { return filepath.Dir(t.file) }

// unmounted reports a partition's folder that is on the same disk as the one above it.
func (t Target) unmounted() bool {
	var here, above syscall.Stat_t
	return t.partition != "" && syscall.Stat(t.partition, &here) == nil &&
		syscall.Stat(filepath.Dir(t.partition), &above) == nil && here.Dev == above.Dev
}

// locate turns a path in the configuration into one on this machine. It fails for a
// path of another machine that is not on the mounted partition.
func (t Target) locate(name string) (path string, ok bool) {
	if t.partition == "" {
		return resolve(t.dir(), name), true
	}
	name = resolve(imageConfig, name)
	for link, to := range map[string]string{filepath.Dir(config.DefaultPath): imageConfig, config.DefaultStateDir: imageState} {
		if rest, inside := cutFolder(name, link); inside {
			name = to + rest
		}
	}
	rest, inside := cutFolder(name, imageData)
	return t.partition + rest, inside
}

// places returns the state folder and the signing key's file, on this machine.
func (t Target) places(s settings) (stateDir, keyFile string, err error) {
	name := cmp.Or(s.text(stateDirKey), config.DefaultStateDir)
	stateDir, _ = t.locate(name)
	if t.image && !t.isUsualState(stateDir) {
		return "", "", conffile.Problem{Key: stateDirKey, Cause: "on the image, the agent can write only in " + config.DefaultStateDir}
	}
	keyFile = new(evidence.Config).KeyFile(stateDir)
	if name := s.text(signingKeyKey); name != "" {
		var reachable bool
		keyFile, reachable = t.locate(name)
		if !reachable {
			return "", "", conffile.Problem{Key: signingKeyKey, Cause: name + " is not on the data partition"}
		}
	}
	return stateDir, keyFile, nil
}

// isUsualState reports whether the unit lets the agent write in dir.
func (t Target) isUsualState(dir string) bool {
	usual, _ := t.locate(config.DefaultStateDir)
	_, inUsual := cutFolder(dir, usual)
	_, inLinked := cutFolder(dir, t.partition+imageState)
	return inUsual || (t.image && inLinked)
}

func resolve(dir, name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(dir, name)
}

func cutFolder(path, dir string) (rest string, inside bool) {
	rest, inside = strings.CutPrefix(path, dir)
	return rest, inside && (rest == "" || rest[0] == '/')
}
