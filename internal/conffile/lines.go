package conffile

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// lineIndex maps each dotted key and table of a document to its line.
type lineIndex map[string]int

// keyLines indexes text as far as it parses.
func keyLines(text []byte) lineIndex {
	index, tables := lineIndex{}, map[string]int{} // tables counts the elements of each array.
	var p unstable.Parser
	p.Reset(text)
	section, line, counted := "", 1, 0
	for p.NextExpression() {
		e := p.Expression()
		if e.Kind == unstable.Comment {
			continue
		}
		path := ""
		if e.Kind == unstable.KeyValue {
			path = section
		}
		for keys := e.Key(); keys.Next(); {
			offset := int(keys.Node().Raw.Offset)
			line += bytes.Count(text[counted:max(counted, offset)], []byte("\n"))
			counted = max(counted, offset)
			path = strings.TrimPrefix(path+"."+strings.ToLower(string(keys.Node().Data)), ".")
			if e.Kind == unstable.ArrayTable && keys.IsLast() {
				tables[path]++
			}
			if n := tables[path]; n > 0 {
				path += "." + strconv.Itoa(n-1)
			}
		}
		index[path] = line
		if e.Kind != unstable.KeyValue {
			section = path
		}
	}
	return index
}

// nearest returns the line of key, else of the closest table around it.
func (x lineIndex) nearest(key string) int {
	key = strings.NewReplacer("[", ".", "]", "").Replace(key)
	for {
		if line, ok := x[key]; ok {
			return line
		}
		dot := strings.LastIndexByte(key, '.')
		if dot < 0 {
			return 1
		}
		key = key[:dot]
	}
}

// keyAt names the key on a line that may not parse, with the table it is in.
func (x lineIndex) keyAt(text []byte, line int) (key, source string) {
	lines := strings.Split(string(text), "\n")
	if line < 1 || line > len(lines) {
		return "", ""
	}
	source = lines[line-1]
	name, _, isPair := strings.Cut(source, "=")
	if !isPair {
		return "", source
	}
	table, tableLine := "", 0
	for k, l := range x {
		if l < line && l > tableLine && strings.HasPrefix(strings.TrimSpace(lines[l-1]), "[") {
			table, tableLine = k+".", l
		}
	}
	return table + strings.TrimSpace(name), source
}
