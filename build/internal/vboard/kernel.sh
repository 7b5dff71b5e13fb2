#!/bin/sh
# Puts Debian 12's arm64 kernel in DIR, as vmlinuz and lib/modules/RELEASE, and
# adds the vicodec module, which Debian does not build. Does nothing if DIR exists.
set -eu
dir=$(realpath -m "$1")
arm64=$(cd "$(dirname "$0")/../.." && pwd)/arm64.sh
mkdir -p "$(dirname "$dir")"
exec 9>"$dir.lock"
flock 9
[ ! -d "$dir" ] || exit 0

image=$("$arm64" apt apt-cache depends linux-image-arm64 | sed -n 's/.*Depends: \(linux-image-6\.1\..*\)/\1/p')
if [ -z "$image" ]; then
	echo "The virtual board needs the packages of Debian 12, whose kernel is 6.1." >&2
	exit 1
fi
release=${image#linux-image-}
work=$(mktemp -d "$dir.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"
echo "Fetching the virtual board's kernel, $release" >&2
"$arm64" apt apt-get download -qq "$image" "linux-headers-$release" "linux-headers-${release%-arm64}-common" linux-source-6.1
dpkg-deb -x "$image"_*.deb image &
unpacking=$!
for deb in linux-headers-*.deb linux-source-*.deb; do dpkg-deb -x "$deb" .; done
tar -xJf usr/src/linux-source-6.1.tar.xz --strip-components=4 linux-source-6.1/drivers/media/test-drivers/vicodec

# The headers expect to be installed, beside the host's build tools.
headers=$work/usr/src/linux-headers-$release
mkdir -p usr/lib
ln -s /usr/lib/linux-kbuild-6.1 usr/lib/
sed -i "s|/usr/src/|$work/usr/src/|" "$headers/Makefile"
MAKEFLAGS='' make -s -j2 -C "$headers" M="$work/vicodec" ARCH=arm64 CROSS_COMPILE=aarch64-linux-gnu- \
	CONFIG_VIDEO_VICODEC=m CONFIG_DEBUG_INFO_BTF_MODULES= modules >&2
wait "$unpacking"

mkdir out
mv image/lib out/
mv image/boot/vmlinuz-* out/vmlinuz
aarch64-linux-gnu-strip --strip-debug -o "out/lib/modules/$release/kernel/vicodec.ko" vicodec/vicodec.ko
PATH=$PATH:/usr/sbin:/sbin depmod -b out "$release"
mv out "$dir"
