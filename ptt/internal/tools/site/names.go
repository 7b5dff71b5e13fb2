package site

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"bodycam/ptt/internal/network/config"
	sipx "bodycam/ptt/internal/sip"
)

const (
	maxName      = 100 // characters
	maxShortName = 48
)

// cleanName returns a name as it is stored: composed, and with single spaces.
func cleanName(text string) (string, error) {
	name := tidy(text)
	hidden := func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control) || r == utf8.RuneError }
	switch {
	case name == "":
		return "", errors.New("the name is empty")
	case !utf8.ValidString(text) || strings.ContainsFunc(name, hidden) || strings.ContainsAny(strings.TrimSpace(text), "\r\n"):
		return "", fmt.Errorf("the name %.40q holds a line break, a control character or something that is not text", text)
	case utf8.RuneCountInString(name) > maxName:
		return "", fmt.Errorf("the name %.40q... has more than %d characters", name, maxName)
	}
	return name, nil
}

// invisible is what copying from a web page leaves in a cell.
var invisible = strings.NewReplacer("\u200b", "", "\ufeff", "", "\u200e", "", "\u200f", "")

func tidy(text string) string {
	return norm.NFC.String(strings.Join(strings.Fields(invisible.Replace(text)), " "))
}

// folded is the same for names that people take for the same.
func folded(name string) string { return cases.Fold().String(tidy(name)) }

var (
	// spelt has the Latin letters that are no plain letter with a mark.
	spelt    = strings.NewReplacer("ß", "ss", "æ", "ae", "Æ", "AE", "œ", "oe", "Œ", "OE", "ø", "o", "Ø", "O", "ł", "l", "Ł", "L", "đ", "d", "Đ", "D", "ı", "i")
	marks    = regexp.MustCompile(`\p{Mn}`)
	notPlain = regexp.MustCompile(`[^A-Za-z0-9._]+`)
)

// shortName is the form of a name that can stand in a SIP URI, a URL and the file names of
// any system. It is "" if the name has no Latin letter or digit.
func shortName(name string) string {
	short := marks.ReplaceAllString(norm.NFKD.String(spelt.Replace(name)), "")
	short = strings.TrimLeft(notPlain.ReplaceAllString(short, "-"), ".-")
	return strings.TrimRight(short[:min(len(short), maxShortName)], ".-")
}

// userPart returns the "unit7" of "sip:unit7@example.org".
func userPart(id string) string {
	uri, _ := sipx.ParseURI(id) // validated
	return cmp.Or(uri.User, id)
}

// nameOf is what a user is called in lists and messages.
func nameOf(u config.User) string { return cmp.Or(u.Name, userPart(u.ID)) }

// quoted returns text as a TOML string.
func quoted(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r == '"' || r == '\\' || unicode.IsControl(r) }) {
		return `"` + text + `"`
	}
	line, _ := toml.Marshal(map[string]string{"v": text}) // Every string has a form.
	return strings.TrimSpace(strings.TrimPrefix(string(line), "v = "))
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9._/-]+$`)

// shellWord returns text as one argument of a command that the user may paste.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
