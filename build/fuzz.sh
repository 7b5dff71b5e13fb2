#!/bin/sh
# Runs every fuzz target in turn, each for TIME, and goes on after a failure.
# PACKAGE patterns narrow the choice. Go saves an input that fails in the package's
# testdata/fuzz, where it is an ordinary test from then on.
set -eu

if [ $# -eq 0 ]; then
	echo "usage: $0 TIME [PACKAGE...], such as: $0 2m ./ptt/..." >&2
	exit 2
fi
time=$1
shift
[ $# -gt 0 ] || set -- ./...
cd "$(dirname "$0")/.."

# fuzz FOLDER TARGET sets output.
fuzz() {
	output=$(go test -run '^$' -fuzz "^$2\$" -fuzztime "$time" -fuzzminimizetime 100x "$1" 2>&1)
}

# Before 1.27, Go can report the end of TIME as a failure (go.dev/issue/75804). Such a target is run again.
only_timed_out() {
	printf '%s\n' "$output" | grep -qx ' *context deadline exceeded' &&
		! printf '%s\n' "$output" | grep -q 'Failing input written'
}

packages=$(go list -f '{{.ImportPath}}' "$@")
count=0
failed=
for package in $packages; do
	folder=./${package#bodycam/}
	for target in $(grep -sh '^func Fuzz' "$folder"/*_test.go | sed 's/^func //; s/(.*//'); do
		count=$((count + 1))
		printf '%s %s: ' "$folder" "$target"
		# Without a line of progress, the target did not run.
		if { fuzz "$folder" "$target" || { only_timed_out && fuzz "$folder" "$target"; }; } &&
			progress=$(printf '%s\n' "$output" | grep 'execs:'); then
			printf '%s\n' "$progress" | sed -n '$s/.*execs: \([0-9]*\).*/ok, \1 inputs/p'
		else
			printf 'FAILED\n%s\n' "$output"
			failed="$failed $folder:$target"
		fi
	done
done

if [ "$count" -eq 0 ]; then
	echo "There is no fuzz target in $*" >&2
	exit 1
elif [ -n "$failed" ]; then
	echo "Failed:$failed" >&2
	exit 1
fi
echo "All $count targets passed."
