#!/bin/sh
# Installs the built programs and their files under $DESTDIR$PREFIX. It creates
# no user and touches no configuration.
#
#   PREFIX    default /usr/local
#   DESTDIR   default none
#   BIN       where the programs are; default bin/ of this checkout
#   PROGRAMS  default "bodycam mcvideod"
set -eu
here=$(cd "$(dirname "$0")" && pwd)
prefix=${PREFIX:-/usr/local}
bin=${BIN:-$here/../../bin}
programs=${PROGRAMS:-bodycam mcvideod}
to=${DESTDIR-}$prefix
umask 022

case $prefix in
[!/]* | *[\"\\%\$\'\|\&]*)
	echo "PREFIX must be an absolute path without any of \" ' \\ % \$ | &, not: $prefix" >&2
	exit 2
	;;
esac
for program in $programs; do
	[ -x "$bin/$program" ] || { echo "$bin/$program is missing; run make build first." >&2 && exit 1; }
done

put() { install -D -m 644 "$here/$1" "$to/$2"; }
for program in $programs; do
	install -D -m 755 "$bin/$program" "$to/bin/$program"
	put completions/bash "share/bash-completion/completions/$program"
	put completions/fish "share/fish/vendor_completions.d/$program.fish"
	put "$program.sysusers" "lib/sysusers.d/$program.conf"
	unit=lib/systemd/system/$program.service
	put "$program.service" "$unit"
	[ "$prefix" = /usr ] || sed -i "s|^ExecStart=/usr/bin/$program|ExecStart=\"$prefix/bin/$program\"|" "$to/$unit"
done
zsh=site-functions
[ "$prefix" != /usr ] || [ ! -e /etc/debian_version ] || zsh=vendor-completions
put completions/zsh "share/zsh/$zsh/_bodycam"
put chrony.conf share/bodycam/chrony.conf
put bodycam-clock.service lib/systemd/system/bodycam-clock.service
for unit in bodycam chronyd; do
	install -d "$to/lib/systemd/system/$unit.service.wants"
	ln -sf ../bodycam-clock.service "$to/lib/systemd/system/$unit.service.wants/"
done
put 70-bodycam.rules lib/udev/rules.d/70-bodycam.rules
put 78-bodycam-modem.rules lib/udev/rules.d/78-bodycam-modem.rules
put bodycam-modem.polkit.rules share/polkit-1/rules.d/60-bodycam-modem.rules
put bodycam.example.toml share/bodycam/bodycam.example.toml
for example in "$here"/examples/*.toml; do
	put "examples/${example##*/}" "share/bodycam/examples/${example##*/}"
done
put ../../LICENSE share/bodycam/LICENSE
put THIRD-PARTY-LICENSES share/bodycam/THIRD-PARTY-LICENSES
