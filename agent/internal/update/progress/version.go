package progress

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// CheckUpgrade returns an error unless offered is known to be no older than
// running. A running version that is not a number, such as a developer's build,
// is older than any that is.
func CheckUpgrade(running, offered string) error {
	to, ok := parseVersion(offered)
	if !ok {
		return fmt.Errorf("version %q cannot be compared, so it may be a downgrade; number it like 1.4.2", offered)
	}
	if from, ok := parseVersion(running); ok && to.compare(from) < 0 {
		return fmt.Errorf("version %s is older than %s, and update.allow_downgrade is not set", offered, running)
	}
	return nil
}

// version is ordered as in Semantic Versioning 2.0.0, with any count of numbers.
type version struct {
	numbers    []uint64
	prerelease []string
}

func parseVersion(text string) (version, bool) {
	text, _, _ = strings.Cut(strings.TrimPrefix(text, "v"), "+")
	var v version
	if at := strings.IndexAny(text, "-~"); at >= 0 {
		text, v.prerelease = text[:at], strings.Split(text[at+1:], ".")
	}
	for field := range strings.SplitSeq(text, ".") {
		n, err := strconv.ParseUint(field, 10, 64)
		if err != nil {
			return version{}, false
		}
		v.numbers = append(v.numbers, n)
	}
	for len(v.numbers) > 0 && v.numbers[len(v.numbers)-1] == 0 { // 1.2 is 1.2.0
		v.numbers = v.numbers[:len(v.numbers)-1]
	}
	return v, true
}

func (v version) compare(w version) int {
	if c := slices.Compare(v.numbers, w.numbers); c != 0 {
		return c
	}
	if v.prerelease == nil || w.prerelease == nil { // A release follows its candidates.
		return cmp.Compare(len(w.prerelease), len(v.prerelease))
	}
	return slices.CompareFunc(v.prerelease, w.prerelease, func(a, b string) int {
		m, errA := strconv.ParseUint(a, 10, 64)
		n, errB := strconv.ParseUint(b, 10, 64)
		switch {
		case errA == nil && errB == nil:
			return cmp.Compare(m, n)
		case errA == nil:
			return -1
		case errB == nil:
			return 1
		}
		return strings.Compare(a, b)
	})
}
