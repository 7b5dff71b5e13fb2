package site

import (
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

func inUTF16(text string) string {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	return wide
}

// lists gives for each file "NAME/GROUP|...", or words of the error after a "!".
var lists = map[string]string{
	"a\nb":                                           "a/|b/",
	"\ufeffName\r\nMüller\r\n":                       "Müller/",
	"Name;Gruppe\r\nM\xfcller;x\r\n":                 "Müller/x",
	inUTF16("name\tgroup\r\n東京\tx\r\n"):              "東京/x",
	"sep=|\r\nname|group\r\na,b|x\r\n":               "a,b/x",
	"\"sep=;\"\na;x\n":                               "a/x",
	"a\rb\r":                                         "a/|b/",
	"\n;;\nname;group;\n;;\n a ; x ;\n\n":            "a/x",
	"serial,Camera name,group\n1,\"b, \"\"c\"\"\",x": `b, "c"/x`,
	"Lee, A;x\nKim, B;y\n":                           "Lee, A/x|Kim, B/y",
	"name;group\n\"a;b\";x\n":                        "a;b/x",
	"\"a\"\n\"b, c\"\n":                              "a/|b, c/",
	"Our cameras,,\n,,\nname,group,\na,x,\n":         "a/x",
	"Our cameras\n\nname\na\n":                       "a/",
	"a\nCamera\nb\n":                                 "!row 2 looks like headings",
	"name\na\nCamera\n":                              "a/|Camera/",
	"Gr\xf6\xdfe\n":                                  "Größe/",
	"a\n\xc8\xe2\xe0\xed\n":                          "!row 2 is not Windows-1252",
	"Müller\n\xa0":                                   "!row 1 is not Windows-1252",
	"name,group,\na,x,a note\n":                      "a/x",
	"name,note\na,\"two\nlines\"\nb,c,d\n":           "!row 3: more cells",
	"name\nLee, A\n":                                 "!row 2: more cells",
	"a,b,c\n":                                        "!row 1: more than a name",
	"name;group\na;x\n\"b;x\n":                       "!row 3: a quotation mark",
	"name\n":                                         "!lists 0 cameras",
	"":                                               "!lists 0 cameras",
	"PK\x03\x04...":                                  "!save it as CSV",
	strings.Repeat("a\n", maxCameras+1):              "!lists 5001 cameras",
}

func TestAListIsReadAsSpreadsheetsSaveIt(t *testing.T) {
	for data, want := range lists {
		l, err := parseList("list.csv", []byte(data))
		var got []string
		for _, r := range l.requests {
			got = append(got, r.name+"/"+r.group)
		}
		if words, refused := strings.CutPrefix(want, "!"); refused {
			if err == nil || !strings.Contains(err.Error(), words) {
				t.Errorf("%.60q: got %v, want %q", data, err, words)
			}
		} else if err != nil || strings.Join(got, "|") != want {
			t.Errorf("%q: got %q, %v; want %q", data, got, err, want)
		}
	}
}

func FuzzList(f *testing.F) {
	for data := range lists {
		f.Add([]byte(data[:min(len(data), 200)]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		l, _ := parseList("list.csv", data)
		for _, r := range l.requests {
			name, err := cleanName(r.name)
			if short := shortName(name); err == nil && (!utf8.ValidString(name) || strings.ContainsAny(short, `/\@%`) || strings.HasPrefix(short, ".")) {
				t.Errorf("%q becomes %q and %q", r.name, name, short)
			}
		}
	})
}
