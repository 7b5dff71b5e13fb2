#!/bin/sh
# Makes a scratch copy of this system at $1/root, and stays until it is killed. It must
# run in mount and process namespaces of its own. $2 is the package, and $3 the checkout.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
mount -t tmpfs scratch "$1"
root=$1/root
mkdir "$1/changes" "$1/work" "$root"
mount -t overlay scratch -o "lowerdir=/,upperdir=$1/changes,workdir=$1/work" "$root"
mount -t proc proc "$root/proc"
for empty in /dev /run /tmp /home /mnt /var/lib/apt/lists /var/cache/apt "$3"; do
	mkdir -p "$root$empty"
	mount -t tmpfs -o mode=755 empty "$root$empty"
done
chmod 1777 "$root/tmp"
for device in null zero urandom; do
	touch "$root/dev/$device"
	mount --bind "/dev/$device" "$root/dev/$device"
done
for program in systemctl scp; do install -m 755 "$here/$program" "$root/usr/local/bin/"; done
cp "$2" "$root/tmp/"
chroot "$root" sh -e <<'END'
rm -rf /etc/bodycam /etc/mcvideod /var/lib/bodycam /var/lib/mcvideod /data /etc/hosts
echo "127.0.0.1 localhost $(uname -n)
192.0.2.10 mcx.example.org hawkbit.example.org s3.example.org" >/etc/hosts
echo 'APT::Get::Assume-Yes "true"; Dpkg::Use-Pty "false";' >/etc/apt/apt.conf.d/99test
: >/var/lib/dpkg/triggers/File # The index of manual pages would take long.
for user in computer board; do
	useradd --create-home --password '*' "$user"
	echo "$user ALL=(ALL) NOPASSWD: ALL" >"/etc/sudoers.d/$user"
	cp /tmp/*.deb "/home/$user/"
done
END
echo "ready"
exec sleep infinity
