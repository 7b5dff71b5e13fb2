#!/bin/sh
# Prints the version to build: $VERSION, or the newest tag v1.4.2 as "1.4.2" and
# later commits as "1.4.2+COUNT.gCOMMIT". Before the first tag it is 0.0.0.
set -eu
cd "$(dirname "$0")"
version=${VERSION-}
if [ -z "$version" ]; then
	if described=$(git describe --tags --match 'v[0-9]*' 2>/dev/null); then
		version=$(echo "$described" | sed -E 's/-([0-9]+)-(g[0-9a-f]+)$/+\1.\2/')
	elif commit=$(git rev-parse --short HEAD 2>/dev/null); then
		version=0.0.0+$(git rev-list --count HEAD).g$commit
	else
		version=0.0.0
	fi
fi
case ${version#v} in
[!0-9]* | *[!0-9A-Za-z.+-]* | "")
	echo "VERSION must look like 1.4.2 or 1.5.0-rc.1, not: $version" >&2
	exit 2
	;;
esac
echo "${version#v}"
