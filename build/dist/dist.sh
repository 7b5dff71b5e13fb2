#!/bin/sh
# Makes a Debian package and a tarball for arm64, and for this machine's own
# architecture, in dist/. Also makes an archive of bodycam-evidence for each
# kind of computer on which recordings are handled.
#
#   VERSION   such as 1.4.2; default: from the newest tag, or from the commit
#   ARCHES    default: this machine's and arm64
#   DESKTOPS  as SYSTEM-ARCH; default: Windows, macOS and Linux, on amd64 and arm64
#   MAINTAINER  of the package, as NAME <ADDRESS>; the default address reaches nobody
#   BIN       programs for this machine to strip and pack; default: compile them
#   OUT       default dist/
set -eu
here=$(cd "$(dirname "$0")" && pwd)
cd "$here/../.."
out=${OUT:-dist}
maintainer=${MAINTAINER:-The bodycam project <nobody@bodycam.invalid>}
native=$(go env GOHOSTARCH)
version=$("$here/version.sh")
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH
umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"

compile() {
	if [ "$1" = "$native" ] && [ -n "${BIN-}" ]; then
		install -D -s -t "$work/bin-$1" "$BIN/bodycam" "$BIN/mcvideod"
		return
	fi
	case $1 in
	"$native") go=go ;;
	arm64) go="build/arm64.sh go" ;;
	*) echo "Packages for $1 can be made only on an $1 machine." >&2 && exit 2 ;;
	esac
	$go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$work/bin-$1/" ./agent/cmd/bodycam ./ptt/cmd/mcvideod
}

# manuals puts the manual pages under the prefix $1. They come from this machine's programs.
manuals() {
	[ -d "$work/bin-$native" ] || compile "$native"
	install -d "$1/share/man/man1"
	for program in bodycam mcvideod; do
		"$here/manpage.sh" "$work/bin-$native/$program" >"$1/share/man/man1/$program.1"
		gzip -9n "$1/share/man/man1/$program.1"
	done
}

archive() {
	tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -czf "$out/$1.tar.gz" "$1"
	made="$made $1.tar.gz"
}

tarball() {
	name=bodycam-$version-linux-$1
	BIN=$work/bin-$1 DESTDIR=$work/tar-$1 PREFIX=/usr/local "$here/install.sh"
	mv "$work/tar-$1/usr/local" "$work/$name"
	manuals "$work/$name"
	archive "$name"
}

deb() {
	root=$work/deb-$1
	# Debian sorts a pre-release before its release only after a tilde.
	deb_version=$(echo "$version" | tr - '~')
	BIN=$work/bin-$1 DESTDIR=$root PREFIX=/usr "$here/install.sh"
	install -d "$root/etc/bodycam" "$root/usr/share/doc/bodycam"
	install -D -m 644 "$here/chrony.conf" "$root/etc/chrony/conf.d/bodycam.conf"
	manuals "$root/usr"
	install -m 644 "$here/debian/copyright" "$root/usr/share/doc/bodycam/"
	printf 'bodycam (%s) unstable; urgency=medium\n\n  * Built from the source at this version.\n\n -- %s  %s\n' "$deb_version" \
		"$maintainer" "$(date -u -R -d "@$SOURCE_DATE_EPOCH")" |
		gzip -9n >"$root/usr/share/doc/bodycam/changelog.gz"
	install -D -m 755 -t "$root/DEBIAN" "$here/debian/postinst" "$here/debian/prerm" "$here/debian/postrm"
	echo /etc/chrony/conf.d/bodycam.conf >"$root/DEBIAN/conffiles"
	# The programs need the C library that they were linked against, or a newer one.
	libc=$(cat "$work/bin-$1"/* | grep -ao 'GLIBC_2\.[0-9]*' | sort -V | tail -n 1)
	sed "s/@MAINTAINER@/$(echo "$maintainer" | sed 's|[/&\\]|\\&|g')/; s/@VERSION@/$deb_version/; s/@ARCH@/$1/; s/@LIBC@/${libc#GLIBC_}/; s/@SIZE@/$(du -sk --apparent-size "$root/usr" | cut -f1)/" \
		"$here/debian/control" >"$root/DEBIAN/control"
	(cd "$root" && find usr -type f | LC_ALL=C sort | xargs md5sum >DEBIAN/md5sums)
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$out/bodycam_${deb_version}_$1.deb" >/dev/null
	made="$made bodycam_${deb_version}_$1.deb"
}

desktop() {
	system=${1%-*}
	name=bodycam-evidence-$version-$1
	CGO_ENABLED=0 GOOS=$(echo "$system" | sed s/macos/darwin/) GOARCH=${1#*-} \
		go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$work/$name/" ./agent/cmd/bodycam-evidence
	cp LICENSE "$here/THIRD-PARTY-LICENSES" docs/export.md docs/evidence*.md docs/verify-evidence.sh "$work/$name/"
	if [ "$system" = windows ]; then
		touch -d "@$SOURCE_DATE_EPOCH" "$work/$name"/*
		(cd "$work" && TZ=UTC zip -qX - "$name"/*) >"$out/$name.zip"
		made="$made $name.zip"
	else
		archive "$name"
	fi
}

made=
for arch in ${ARCHES-$(printf '%s\n' "$native" arm64 | uniq)}; do
	compile "$arch"
	tarball "$arch"
	deb "$arch"
done
for kind in ${DESKTOPS-windows-amd64 windows-arm64 macos-amd64 macos-arm64 linux-amd64 linux-arm64}; do
	desktop "$kind"
done
(cd "$out" && sha256sum $made >SHA256SUMS)
for file in $made SHA256SUMS; do echo "$out/$file"; done
