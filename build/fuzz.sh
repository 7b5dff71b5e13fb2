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

# fuzz FOLDER TARGET sets output. Before 1.27, Go can report the end of TIME as a failure
# (go.dev/issue/75804). Such a run proves nothing, so it is repeated, up to four runs in all.
fuzz() {
	for _ in 1 2 3 4; do
		output=$(go test -run '^$' -fuzz "^$2\$" -fuzztime "$time" -fuzzminimizetime 100x "$1" 2>&1) && return
		case $output in
		*'Failing input written'*) return 1 ;;
		*'    context deadline exceeded'*) printf 'again, ' ;;
		*) return 1 ;;
		esac
	done
	return 1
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
		if fuzz "$folder" "$target" &&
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
