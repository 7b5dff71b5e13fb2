#!/bin/sh
# Installs the Debian or Ubuntu packages of the named groups that are missing.
# A group's packages are listed in build/packages/GROUP.txt and GROUP-*.txt.
set -eu
cd "$(dirname "$0")/packages"

wanted=$(for group in "$@"; do
	for list in "$group.txt" "$group"-*.txt; do
		if [ -f "$list" ]; then sed 's/#.*//' "$list"; fi
	done
done | xargs -n 1 | sort -u)

if ! command -v dpkg-query >/dev/null; then
	echo "This is not Debian or Ubuntu. Going on; have the equivalents of these installed:" $wanted >&2
	exit 0
fi

missing=
for package in $wanted; do
	dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

sudo=
if [ "$(id -u)" != 0 ]; then
	if ! command -v sudo >/dev/null; then
		echo "Missing packages. As root, run: apt-get install$missing" >&2
		exit 1
	fi
	sudo=sudo
fi
echo "Installing missing packages:$missing"
$sudo apt-get update -qq
# Tests start their own servers, so a package must not. Debian's scripts ask this file,
# unless the machine has a policy of its own.
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ]; then
	trap '$sudo rm -f $policy' EXIT
	trap 'exit 1' HUP INT TERM
	printf '#!/bin/sh\nexit 101\n' | $sudo install -m 755 /dev/stdin $policy
fi
# The quiet form prints only what goes wrong.
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
	-o DPkg::Lock::Timeout=300 $missing >/dev/null
