#!/bin/sh
# Verifies one camera's card, bucket folder or export by evidence-format.md, with
# OpenSSL 3 and POSIX tools. It shares no code with bodycam.
#
#     sh verify-evidence.sh camera.pub FOLDER
#
# It checks the recordings, ID.mp4, ID.events.jsonl and the ledger, under the names
# that the camera and export gave them. It checks no other file, and no viewing copy.
set -u
export LC_ALL=C
[ $# -eq 2 ] && [ -d "$2" ] || { echo "usage: $0 camera.pub FOLDER" >&2; exit 2; }
key=$1
root=$2
tmp=$(mktemp -d) || exit 2
trap 'rm -rf "$tmp"' EXIT
: >"$tmp/entries"
: >"$tmp/starts"
status=0
kept='' # whether a recording shows that the camera had written a ledger

# slice FILE OFFSET SIZE
slice() { tail -c "+$(($2 + 1))" "$1" | head -c "$3"; }
hex() { od -An -v -tx1 | tr -d ' \n'; }
sha() { openssl dgst -sha256 -r | cut -c1-64; }
size() { wc -c <"$1" | tr -d ' '; }
# signed MESSAGE-FILE SIGNATURE-FILE
signed() { openssl pkeyutl -verify -pubin -inkey "$key" -rawin -in "$1" -sigfile "$2" >/dev/null 2>&1; }
# member NAME prints a plain member of the JSON objects on its input.
member() { sed -n 's/.*[{,]"'"$1"'":"\{0,1\}\([^",}]*\).*/\1/p'; }
# field OFFSET SIZE prints bytes of the header in hexadecimal.
field() { echo "$header" | cut -c "$(($1 * 2 + 1))-$((($1 + $2) * 2))"; }
fail() { echo "$1: FAILED: $2"; status=1; }

fingerprint=$(openssl pkey -pubin -in "$key" -outform DER | tail -c 32 | sha | cut -c1-16)

# read_part SEGMENT OFFSET sets header and leaves the body in a file, if the part is authentic.
read_part() {
	slice "$1" "$2" 152 >"$tmp/header"
	slice "$1" $(($2 + 152)) 64 >"$tmp/signature"
	signed "$tmp/header" "$tmp/signature" || return 1
	header=$(hex <"$tmp/header")
	slice "$1" $(($2 + 216)) $((0x$(field 52 4))) >"$tmp/body"
	[ "$(field 0 5)" = 4243455601 ] && [ "$(sha <"$tmp/body")" = "$(field 88 32)" ]
}

# is_open FOLDER checks the open mark against the chain id of the first part.
is_open() {
	[ "$number" -gt 0 ] || return 1
	{ printf 'BCEV open'; slice "$1/00000000.bcev" 8 16; } >"$tmp/message"
	signed "$tmp/message" "$1/open"
}

# is_torn SEGMENT OFFSET: no authentic part follows the flaw there.
is_torn() {
	[ "$1" = "$last" ] || return 1
	for at in $(hex <"$1" | fold -w2 | awk -v from="$2" '{ w = substr(w, length(w) - 5) $0 } w == "42434556" && NR - 4 > from { print NR - 4 }'); do
		read_part "$1" "$at" && return 1
	done
	return 0
}

# check_parts FOLDER sets flaw, cause and length, and lists each kind's pieces.
check_parts() {
	number=0 chain='' cause='' length=0 flaw=''
	previous=$(printf '%064d' 0)
	: >"$tmp/pieces02"
	: >"$tmp/pieces03"
	for last in "$1"/[0-9]???????.bcev; do :; done
	for segment in "$1"/[0-9]???????.bcev; do
		[ -f "$segment" ] || break
		offset=0
		while [ "$offset" -lt "$(size "$segment")" ]; do
			[ -z "$cause" ] || { flaw="data follows the end"; return; }
			if ! read_part "$segment" "$offset"; then
				is_open "$1" && is_torn "$segment" "$offset" || flaw="part $number is not authentic"
				return
			fi
			chain=${chain:-$(field 8 16)}
			if [ "$(field 8 16)" != "$chain" ] || [ $((0x$(field 24 8))) -ne "$number" ] || [ "$(field 120 32)" != "$previous" ]; then
				flaw="part $number is not in its place"
				return
			fi
			case $(field 5 1) in
			01) cp "$tmp/body" "$tmp/start" ;;
			02 | 03) echo "$((0x$(field 48 4))) $(field 56 32)" >>"$tmp/pieces$(field 5 1)" ;;
			04) cause=$(member cause <"$tmp/body") ;;
			esac
			length=$((0x$(field 40 8)))
			previous=$(sha <"$tmp/header")
			number=$((number + 1))
			offset=$((offset + 216 + 0x$(field 52 4)))
		done
	done
	[ -n "$cause" ] || is_open "$1" || flaw="it has no end, and was not left open"
}

# check_copy NAME PIECES
check_copy() {
	[ -e "$root/$1" ] || return 0
	at=0
	while read -r bytes hash; do
		[ "$(slice "$root/$1" "$at" "$bytes" | sha)" = "$hash" ] || { fail "$1" "it differs after byte $at"; return; }
		at=$((at + bytes))
	done <"$2"
	if [ "$at" -eq "$(size "$root/$1")" ]; then echo "$1: ok"; else fail "$1" "it has data added"; fi
}

# read_entry LINE sets json, if the line is authentic.
read_entry() {
	json=${1#* }
	printf 'BCEV ledger %s' "$json" >"$tmp/message"
	printf '%s' "${1%% *}" | openssl base64 -d -A >"$tmp/signature" 2>/dev/null
	signed "$tmp/message" "$tmp/signature"
}

# entries ID KINDS prints the ledger's entries about a recording.
entries() { grep -F "\"recording\":\"$1\"" "$tmp/entries" | grep -E "\"kind\":\"($2)\""; }

check_ledger() {
	place='' store='' export='' ledger='' next=0 previous=''
	if [ -f "$root/ledger/place.txt" ]; then
		if read_entry "$(tr -d '\r' <"$root/ledger/place.txt")"; then
			place=$(echo "$json" | member kind)
			store=$(echo "$json" | member store)
		else
			fail ledger "place.txt is not authentic"
		fi
	elif [ -s "$root/ledger/exported.txt" ]; then
		export=yes
	fi
	cat "$root"/ledger/*.ledger 2>/dev/null | tr -d '\r' >"$tmp/lines"
	while read -r line; do
		read_entry "$line" || { fail ledger "an entry is not authentic"; continue; }
		number=$(echo "$json" | member number)
		if [ "$(echo "$json" | member ledger)" != "$ledger" ]; then
			ledger=$(echo "$json" | member ledger)
		elif [ "$number" -ne "$next" ]; then
			[ -n "$export" ] && [ "$number" -gt "$next" ] || fail ledger "entry $next is not in its place"
		elif [ "$(echo "$json" | member previous)" != "$previous" ]; then
			fail ledger "entry $number does not link"
		fi
		previous=$(printf '%s' "$line" | sha)
		next=$((number + 1))
		echo "$json" >>"$tmp/entries"
	done <"$tmp/lines"
}

check_recording() {
	id=${1##*/}
	check_parts "$1"
	[ -n "$flaw" ] || [ "$(member id <"$tmp/start")" = "$id" ] || flaw="it was signed as another recording"
	ended=$(entries "$id" ended | tail -n 1)
	if [ -z "$flaw" ] && [ -n "$ended" ] && { [ -z "$export" ] || [ -n "$cause" ]; }; then
		full=$(echo "$ended" | member length)
		[ "$(echo "$ended" | member cause)" = "$cause" ] && [ "$length" -ge "${full:-0}" ] || flaw="it does not end as the ledger says"
	fi
	[ -z "$flaw" ] || { fail "$id" "$flaw"; return; }
	echo "$id: ok, ${cause:-open}, at $(member time <"$tmp/start") by clock $(member clock <"$tmp/start")"
	learned=$(entries "$id" time | tail -n 1)
	[ -z "$learned" ] || echo "    at $(echo "$learned" | member trigger) by clock $(echo "$learned" | member clock)"
	sequence=$(member sequence <"$tmp/start")
	case ${sequence:-0}:$cause in 0:* | 1:) ;; *) kept=yes ;; esac
	echo "$sequence $(member previous <"$tmp/start")" >>"$tmp/starts"
	check_copy "$id.mp4" "$tmp/pieces02"
	check_copy "$id.events.jsonl" "$tmp/pieces03"
}

# fate ID prints the reason for an absence, after "MISSING" if that fails.
fate() {
	held=$(entries "$1" 'recorded|moved' | tail -n 1 | member store)
	lost=$(entries "$1" 'lost|moved' | tail -n 1 | member kind)
	other=''
	[ "$place" = card ] && [ "$held" != "$store" ] && other=yes
	if [ -n "$export" ]; then
		if grep -qF "$1" "$root/ledger/exported.txt"; then echo "MISSING: deleted"; else echo not_exported; fi
	elif [ "$place" = bucket ] && entries "$1" uploaded | member store | grep -qx "$store"; then echo "MISSING: deleted"
	elif [ -n "$(entries "$1" 'uploaded|freed')" ]; then echo uploaded
	elif [ "$lost" = lost ] && [ "$place" = bucket ]; then echo "MISSING: lost"
	elif [ "$lost" = lost ] && [ -n "$other" ]; then echo lost
	elif [ "$place" = bucket ]; then echo not_uploaded
	elif [ -n "$other" ] || [ -z "$held" ]; then echo elsewhere
	else echo "MISSING: deleted"
	fi
}

absent() {
	echo "$1: $2"
	case $2 in MISSING*) status=1 ;; esac
}

echo "key $fingerprint"
check_ledger
for folder in "$root"/????????T??????Z-????????; do
	[ -d "$folder" ] && check_recording "$folder"
done
[ -z "$kept" ] || [ -n "$export" ] || [ -s "$tmp/entries" ] || absent ledger "MISSING: the camera kept one"
for copy in "$root"/????????T??????Z-????????.mp4; do
	[ ! -e "$copy" ] || [ -d "${copy%.mp4}" ] || fail "${copy##*/}" "its original is gone"
done
for id in $(member recording <"$tmp/entries" | sort -u); do
	[ -d "$root/$id" ] || absent "$id" "$(fate "$id")"
done
while read -r sequence id; do
	[ -z "$id" ] || [ -d "$root/$id" ] || grep -qF "$id" "$tmp/entries" && continue
	if [ -n "$export" ]; then
		absent "$id" not_exported
	elif [ -d "$root/ledger" ] && awk -v n="$sequence" '$1 + 0 < n { found = 1 } END { exit !found }' "$tmp/starts"; then
		absent "$id" "MISSING: unlisted"
	else
		absent "$id" unlisted
	fi
done <"$tmp/starts"
[ -s "$tmp/starts" ] || [ -s "$tmp/entries" ] || fail "$root" "nothing in it is authentic"
exit $status
