//go:build update

package update

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"bodycam/build/internal/vboard"
	"bodycam/internal/fleettest"
)

const (
	layer      = "../../../yocto/meta-bodycam/"
	settings   = layer + "recipes-core/bodycam-system/files/"
	compatible = "bodycam-virt"
	agentID    = "880"
)

// partitions are those of the layer's disk, with sizes in MiB.
var partitions = []struct {
	name string
	size int64
}{{"boot", 4}, {"bootstate", 4}, {"rootfs-a", slotMiB}, {"rootfs-b", slotMiB}, {"data", 400}}

const slotMiB = 128

func offset(name string) int64 {
	at := int64(1)
	for _, p := range partitions {
		if p.name == name {
			break
		}
		at += p.size
	}
	return at << 20
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return string(data)
}

func write(t *testing.T, path, text string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, []byte(text), 0o644))
}

// earlyInit does what Debian's modular kernel and the lack of udev leave undone.
const earlyInit = `
until [ -e /dev/vda5 ]; do sleep 0.1; done
mkdir -p /dev/disk/by-partlabel
for part in /sys/class/block/vda?; do
	ln -s ../../${part##*/} /dev/disk/by-partlabel/$(sed -n s/PARTNAME=//p $part/uevent)
done
slot=$(sed 's/.*rauc.slot=\(.\).*/\1/' /proc/cmdline | tr AB ab)
mount -t ext4 -o ro /dev/disk/by-partlabel/rootfs-$slot /mnt &&
	mount -t ext4 -o noatime,nodev,nosuid,noexec /dev/disk/by-partlabel/data /mnt/data || reboot -f
mount -t tmpfs tmp /mnt/tmp
mount -t tmpfs tmp /mnt/var/tmp
chown ` + agentID + ` /dev/ttyS0
mount --move /dev /mnt/dev
exec switch_root /mnt /lib/systemd/systemd
`

// rootTree returns the files of a slot.
func rootTree(t *testing.T, agent, debian, keyring string) string {
	const endOfSetUp = "# end of set-up"
	// The image looks for libraries in one folder, and systemd keeps its own below that.
	private := t.TempDir()
	check(t, os.MkdirAll(private+"/usr/lib", 0o755))
	check(t, os.Symlink(debian+"/usr/lib/aarch64-linux-gnu/systemd", private+"/usr/lib/aarch64-linux-gnu"))
	early := vboard.Image{Modules: []string{"virtio_blk", "crc32c_generic", "ext4", "loop", "squashfs", "dm-verity"}, Init: earlyInit}
	image := vboard.Image{
		Init: endOfSetUp, Roots: []string{debian, private}, Programs: map[string]string{"/bin/bodycam": agent},
		Copies: map[string]string{
			"/boot/Image": vboard.Kernel(t), "/boot/initrd": early.Initramfs(t), "/lib/rauc/keyring.pem": keyring,
			"/lib/systemd/system/bodycam.service":              "../../dist/bodycam.service",
			"/lib/systemd/system/bodycam.service.d/slots.conf": settings + "bodycam-slots.conf",
			"/lib/systemd/system/rauc.service.d/idle.conf":     settings + "rauc-idle.conf",
			"/lib/tmpfiles.d/bodycam.conf":                     settings + "tmpfiles.conf",
			"/etc/dbus-1/system.d/rauc-access.conf":            settings + "rauc-access.conf",
			"/etc/fw_env.config":                               layer + "recipes-bsp/bodycam-boot/files/fw_env.config",
			"/lib/systemd/system/bodycam-clock.service":        "../../dist/bodycam-clock.service",
			"/usr/share/bodycam/chrony.conf":                   "../../dist/chrony.conf",
			"/etc/default/chrony":                              debian + "/etc/default/chrony",
			"/usr/share/dbus-1":                                debian + "/usr/share/dbus-1",
		},
	}
	for _, program := range strings.Fields(`lib/systemd/systemd lib/systemd/systemd-shutdown lib/systemd/systemd-journald bin/systemctl
		bin/journalctl bin/systemd-tmpfiles bin/dbus-daemon bin/rauc bin/fw_printenv bin/fw_setenv bin/mount bin/umount sbin/chronyd bin/chronyc`) {
		image.Programs[program] = filepath.Join(debian, program)
	}
	for _, unit := range strings.Fields(`sysinit.target basic.target multi-user.target local-fs.target sockets.target shutdown.target umount.target
		final.target reboot.target systemd-reboot.service poweroff.target systemd-poweroff.service systemd-journald.service systemd-journald.socket
		systemd-tmpfiles-setup.service rauc.service chrony.service`) {
		image.Copies["lib/systemd/system/"+unit] = filepath.Join(debian, "lib/systemd/system", unit)
	}
	image.Copies["/lib/systemd/system/bodycam-clock.service.d/standby.conf"] = settings + "clock-standby.conf"
	tree := image.Tree(t)

	_, shell, _ := strings.Cut(read(t, tree+"/init"), endOfSetUp)
	for path, text := range map[string]string{
		"etc/passwd":             "root:x:0:0::/:/bin/sh\nmessagebus:x:100:100::/:/bin/false\n_chrony:x:101:101::/:/bin/false\nbodycam:x:" + agentID + ":" + agentID + "::/var/lib/bodycam:/bin/false\n",
		"etc/group":              "root:x:0:\nmessagebus:x:100:\n_chrony:x:101:\nbodycam:x:" + agentID + ":\n",
		"etc/machine-id":         "",
		"etc/shell":              shell,
		"etc/rauc/system.conf":   strings.ReplaceAll(read(t, layer+"recipes-core/rauc/files/system.conf"), "@COMPATIBLE@", compatible),
		"etc/chrony/chrony.conf": chronyConf(t),
		"lib/systemd/system/chrony.service.d/read-only.conf": "[Service]\nStateDirectory=\nLogsDirectory=\n",
		"etc/systemd/journald.conf":                          "[Journal]\nStorage=volatile\nForwardToConsole=yes\nReadKMsg=no\n",
		"etc/systemd/system.conf":                            "[Manager]\nShowStatus=no\nDefaultTimeoutStartSec=5min\n",
		"lib/systemd/system/default.target":                  "[Unit]\nWants=multi-user.target bodycam.service chrony.service shell.service dbus.socket systemd-journald.service systemd-tmpfiles-setup.service\n",
		"lib/systemd/system/shell.service":                   "[Service]\nExecStart=/bin/sh /etc/shell\nStandardOutput=file:/dev/console\n",
		"lib/systemd/system/dbus.socket":                     "[Socket]\nListenStream=/run/dbus/system_bus_socket\n",
		"lib/systemd/system/dbus.service":                    "[Unit]\nRequires=dbus.socket\n[Service]\nExecStart=/bin/dbus-daemon --system --address=systemd: --nofork --nopidfile --systemd-activation\n",
		"usr/share/camera.y4m":                               "YUV4MPEG2 W160 H96 F5:1 C420\nFRAME\n" + strings.Repeat("x", 160*96*3/2),
	} {
		write(t, filepath.Join(tree, path), text)
	}
	for _, dir := range []string{"data", "var/tmp", "var/log"} {
		check(t, os.MkdirAll(filepath.Join(tree, dir), 0o755))
	}
	for link, target := range map[string]string{
		"etc/systemd/system/chronyd.service":                             "/lib/systemd/system/chrony.service",
		"lib/systemd/system/bodycam.service.wants/bodycam-clock.service": "../bodycam-clock.service",
		"lib/systemd/system/chronyd.service.wants/bodycam-clock.service": "../bodycam-clock.service",
	} {
		check(t, os.MkdirAll(filepath.Dir(filepath.Join(tree, link)), 0o755))
		check(t, os.Symlink(target, filepath.Join(tree, link)))
	}
	check(t, os.Symlink("/data/config", tree+"/etc/bodycam"))
	check(t, os.Symlink("/data/bodycam", tree+"/var/lib/bodycam"))
	check(t, os.Chmod(tree+"/lib/rauc/keyring.pem", 0o644))
	return tree
}

// chronyConf is the layer's, without the public servers, and with Debian's limit on steps,
// which bodycam-clock.service must lift.
func chronyConf(t *testing.T) string {
	return regexp.MustCompile(`(?m)^pool .*`).ReplaceAllString(read(t, layer+"recipes-support/chrony/files/chrony.conf"), "") + "makestep 1 3\n"
}

func ext4(t *testing.T, tree string, mib int64, options ...string) []byte {
	path := filepath.Join(t.TempDir(), "ext4")
	fleettest.Run(t, "/sbin/mkfs.ext4", append(options, "-q", "-b", "4096", "-d", tree, path, fmt.Sprint(mib, "M"))...)
	defer os.Remove(path)
	data, err := os.ReadFile(path)
	check(t, err)
	return data
}

// slotImage makes a release from the tree, without the files named.
func slotImage(t *testing.T, tree, version string, without ...string) []byte {
	write(t, tree+"/etc/os-release", "ID=bodycam\nIMAGE_VERSION=\""+version+"\"\n")
	for _, name := range without {
		aside := filepath.Join(t.TempDir(), "aside")
		check(t, os.Rename(filepath.Join(tree, name), aside))
		defer func() { check(t, os.Rename(aside, filepath.Join(tree, name))) }()
	}
	return ext4(t, tree, slotMiB, "-O", "^has_journal")
}

// factoryDisk has the same system in both slots, and no boot state yet.
func factoryDisk(t *testing.T, system []byte, data string) string {
	boot, path := t.TempDir(), filepath.Join(t.TempDir(), "disk")
	fleettest.Run(t, "mkimage", "-A", "arm64", "-T", "script", "-C", "none", "-d", layer+"recipes-bsp/bodycam-boot/files/boot.cmd", boot+"/boot.scr")
	disk, err := os.Create(path)
	check(t, err)
	defer disk.Close()
	check(t, disk.Truncate(offset("")+1<<20))
	table := "label: gpt\n"
	for _, p := range partitions {
		table += fmt.Sprintf("start=%d, size=%dMiB, name=%s\n", offset(p.name)/512, p.size, p.name)
	}
	sfdisk := exec.Command("/sbin/sfdisk", "-q", path)
	sfdisk.Stdin = strings.NewReader(table)
	if out, err := sfdisk.CombinedOutput(); err != nil {
		t.Fatalf("sfdisk: %v\n%s", err, out)
	}
	zeros := make([]byte, 1<<20)
	for name, content := range map[string][]byte{
		"boot": ext4(t, boot, 4, "-O", "^has_journal"), "rootfs-a": system, "rootfs-b": system, "data": ext4(t, data, 400),
	} {
		for at := 0; at < len(content); at += len(zeros) {
			if block := content[at : at+len(zeros)]; !bytes.Equal(block, zeros) {
				_, err := disk.WriteAt(block, offset(name)+int64(at))
				check(t, err)
			}
		}
	}
	return path
}
