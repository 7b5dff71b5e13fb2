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
	"a\nb":                                             "a/|b/",
	"\ufeffName\r\nMüller\r\n":                         "Müller/",
	"Name;Gruppe\r\nM\xfcller;x\r\n":                   "Müller/x",
	inUTF16("name\tgroup\r\n東京\tx\r\n"):                "東京/x",
	"sep=|\r\nname|group\r\na,b|x\r\n":                 "a,b/x",
	"\"sep=;\"\na;x\n":                                 "a/x",
	"a\rb\r":                                           "a/|b/",
	"\n;;\nname;group;\n;;\n a ; x ;\n\n":              "a/x",
	"serial,Camera name,group\n1,\"b, \"\"c\"\"\",x":   `b, "c"/x`,
	"Lee, A;x\nKim, B;y\n":                             "Lee, A/x|Kim, B/y",
	"name;group\n\"a;b\";x\n":                          "a;b/x",
	"\"a\"\n\"b, c\"\n":                                "a/|b, c/",
	"Our cameras,,\n,,\nname,group,\na,x,\n":           "a/x",
	"Our cameras\n\nname\na\n":                         "a/",
	"a\nCamera\nb\n":                                   "!row 2 looks like headings",
	"name\na\nCamera\n":                                "a/|Camera/",
	"Cameras,,\r\n,,\r\nname,group,token\r\na,x,t\r\n": "a/x",
	"Unit,North\nMarch\nname,group,token\na,x,t\n":     "a/x",
	"Cameras\n\nname\na\n":                             "a/",
	"Cameras\nname\na\n":                               "!row 2 looks like headings",
	"name,group,\nCamera,x,a note\n":                   "Camera/x",
	"a,x\nb,x\n,\nname,group\nc,x\n":                   "!row 4 looks like headings",
	"Officer,Talkgroup\na,x\n":                         "a/x",
	"name\na\n#N/A\n":                                  "!row 3: the spreadsheet has turned",
	"name;group\n3,52099E+14;x\n":                      "!row 2: the spreadsheet has turned",
	"#7\n12E4\n":                                       "#7/|12E4/",
	"Name\rM\x9fller\r":                                "!old Macintosh format",
	"name\r\n\xa3ukasz\r\n":                            "!row 2 is not Windows-1252",
	"name,cost\r\nJos\xe9,\xa3300\r\n":                 "José/",
	"Gr\xf6\xdfe\n":                                    "Größe/",
	"a\n\xc8\xe2\xe0\xed\n":                            "!row 2 is not Windows-1252",
	"Müller\n\xa0":                                     "!row 1 is not Windows-1252",
	"name,group,\na,x,a note\n":                        "a/x",
	"name,note\na,\"two\nlines\"\nb,c,d\n":             "!row 3: more cells",
	"name\nLee, A\n":                                   "!row 2: more cells",
	"a,b,c\n":                                          "!row 1: more than a name",
	"name;group\na;x\n\"b;x\n":                         "!row 3: a quotation mark",
	"name\n":                                           "!lists 0 cameras",
	"":                                                 "!lists 0 cameras",
	"PK\x03\x04...":                                    "!save it as CSV",
	strings.Repeat("a\n", maxCameras+1):                "!lists 5001 cameras",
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

func TestWhatWasAssumedOfAListIsSaid(t *testing.T) {
	for data, want := range map[string]string{
		"Wearer\na\n":              "its first row is a camera too",
		"North\nname,group\na,x\n": "taken for a title",
		"name,team\na,x\n":         `No column is headed "group"`,
	} {
		l, err := parseList("list.csv", []byte(data))
		if err != nil || !strings.Contains(strings.Join(l.notes, " "), want) {
			t.Errorf("%q: got %q, %v; want %q", data, l.notes, err, want)
		}
	}
}

func TestOfTwoColumnsWithOneHeadingTheFirstCounts(t *testing.T) {
	l, err := parseList("list.csv", []byte("name,token,Token\na,first,second\n"))
	if err != nil || l.requests[0].cells["token"] != "first" {
		t.Errorf("got %+v, %v", l, err)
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
