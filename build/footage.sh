#!/bin/sh
# Prints the path of the reference footage, making it first if need be:
# cockatoo.mp4 from Debian's python3-imageio, as 1280x720 y4m at 30 frames/s.
# Needs ffmpeg, and apt's package lists for the first run.
set -eu

cache=$(cd "$(dirname "$0")/.." && pwd)/.cache/footage
clip=$cache/cockatoo.y4m
mkdir -p "$cache"

# Suites that run side by side make it once.
exec 9>"$cache/lock"
flock 9

if [ ! -s "$clip" ]; then
	echo "Making $clip from the package python3-imageio" >&2
	work=$(mktemp -d "$cache/work.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	(cd "$work" && apt-get -qq -o APT::Sandbox::User="$(id -un)" download python3-imageio) >&2
	dpkg-deb -x "$work"/python3-imageio_*.deb "$work/package"
	source=$(find "$work/package" -name cockatoo.mp4 -type f | head -n 1)
	if [ -z "$source" ]; then
		echo "This release's python3-imageio holds no cockatoo.mp4; put a 1280x720 y4m clip at $clip" >&2
		exit 1
	fi
	# The clip was shot at 20 frames/s. Relabelling it repeats no frame, where
	# resampling would hand the encoder one free frame in three.
	ffmpeg -nostdin -v error -r 30 -i "$source" -an -vf scale=1280:720,format=yuv420p \
		-f yuv4mpegpipe "$work/clip.y4m"
	mv "$work/clip.y4m" "$clip"
fi
echo "$clip"
