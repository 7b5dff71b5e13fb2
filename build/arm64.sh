#!/bin/sh
# Cross-compiles for ARM64 Linux, against libraries unpacked under .cache/arm64.
#
#   arm64.sh                       build bin/arm64/bodycam
#   arm64.sh run PROGRAM ARGS...   run an ARM64 program under qemu-aarch64
#   arm64.sh go ARGS...            run the go tool for ARM64; tests run under qemu-aarch64
#   arm64.sh unpack DIR PKG...     unpack arm64 packages and all they depend on into DIR
#   arm64.sh apt TOOL ARGS...      run apt-get or apt-cache on the private arm64 package state
#
# The host's own package state never learns of arm64.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
cache=$root/.cache/arm64
sysroot=$cache/sysroot
libraries="libvo-amrwbenc-dev libopencore-amrwb-dev libopencore-amrnb-dev libasound2-dev libstdc++6"

private_apt() {
	tool=$1
	shift
	"$tool" -o APT::Architecture=arm64 -o APT::Architectures::=arm64 \
		-o Dir::State::Lists="$cache/apt/lists" -o Dir::State::status="$cache/apt/status" \
		-o Dir::State::extended_states="$cache/apt/extended_states" -o Dir::Cache="$cache/apt" \
		-o Dir::Etc::sourcelist="$cache/apt/sources.list" -o Dir::Etc::sourceparts="$cache/apt/sources" \
		-o APT::Sandbox::User="$(id -un)" -o Debug::NoLocking=true -o Acquire::Retries=3 "$@"
}

# update_lists fetches the distribution's arm64 lists, at most once a day.
update_lists() (
	mkdir -p "$cache/apt/lists/partial" "$cache/apt/sources"
	exec 8>"$cache/apt/lock"
	flock 8
	[ -z "$(find "$cache/apt" -maxdepth 1 -name updated -mtime -1)" ] || return 0
	: >"$cache/apt/status"
	: >"$cache/apt/sources.list"
	. /etc/os-release
	if [ "$ID" = ubuntu ]; then # which keeps arm64 in an archive of its own
		for suite in "$VERSION_CODENAME" "$VERSION_CODENAME-updates"; do
			echo "deb http://ports.ubuntu.com/ubuntu-ports $suite main universe"
		done >"$cache/apt/sources.list"
	else
		[ ! -f /etc/apt/sources.list ] || cp /etc/apt/sources.list "$cache/apt/"
		[ ! -f /etc/apt/sources.list.d/debian.sources ] || cp /etc/apt/sources.list.d/debian.sources "$cache/apt/sources/"
	fi
	private_apt apt-get update -qq --error-on=any >&2
	touch "$cache/apt/updated"
)

# unpack does nothing if DIR already holds just these packages. No package's
# scripts are run.
unpack() (
	dir=$(realpath -m "$1")
	shift
	mkdir -p "$(dirname "$dir")"
	exec 9>"$dir.lock"
	flock 9
	if [ -f "$dir/.packages" ]; then
		[ "$(cat "$dir/.packages")" != "$*" ] || return 0
	elif [ -e "$dir" ] && ! rmdir "$dir"; then
		echo "$dir holds something else; name a new directory" >&2
		return 1
	fi
	echo "Fetching arm64 packages: $*" >&2
	update_lists
	work=$(mktemp -d "$dir.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	mkdir -p "$work/debs/partial" "$work/root"
	private_apt apt-get install -y -qq --download-only --no-install-recommends -o Dir::Cache::archives="$work/debs" "$@" >&2
	for merged in bin sbin lib; do
		mkdir -p "$work/root/usr/$merged"
		ln -s "usr/$merged" "$work/root/$merged"
	done
	for deb in "$work"/debs/*.deb; do
		dpkg-deb --fsys-tarfile "$deb" | tar -x --keep-directory-symlink --no-same-owner -C "$work/root"
	done
	echo "$*" >"$work/root/.packages"
	rm -rf "$dir"
	mv "$work/root" "$dir"
)

cross_go() {
	"$root/build/deps.sh" arm64 >&2
	unpack "$sysroot" $libraries
	lib=$sysroot/usr/lib/aarch64-linux-gnu
	export GOOS=linux GOARCH=arm64 CGO_ENABLED=1 CC=aarch64-linux-gnu-gcc CXX=aarch64-linux-gnu-g++ \
		CGO_CFLAGS="-O2 -g '-I$sysroot/usr/include'" CGO_LDFLAGS="-O2 -g '-L$lib'" QEMU_LD_PREFIX="$sysroot"
	case ${1-} in
	test | run)
		verb=$1
		shift
		exec go "$verb" -exec qemu-aarch64 "$@"
		;;
	esac
	exec go "$@"
}

command=${1-build}
[ $# = 0 ] || shift
case $command in
build)
	cd "$root"
	cross_go build -trimpath -ldflags "-s -w ${LDFLAGS_GO-}" -o bin/arm64/bodycam ./agent/cmd/bodycam
	;;
run)
	unpack "$sysroot" $libraries
	exec qemu-aarch64 -L "$sysroot" "$@"
	;;
go) cross_go "$@" ;;
unpack) unpack "$@" ;;
apt)
	update_lists
	private_apt "$@"
	;;
*)
	sed -n '2,/^set/s/^# \{0,1\}//p' "$0" >&2
	exit 2
	;;
esac
