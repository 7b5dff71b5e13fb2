package conffile

import (
	"bytes"
	"errors"

	"github.com/pelletier/go-toml/v2"
)

// maxPassedOver is how many lines Salvage passes over before it gives up on the rest.
const maxPassedOver = 50

// Salvage reads a file without the lines that do not decode, and says whether there
// were any. Unknown keys are ignored, and nothing is validated.
func Salvage[T any](path string) (doc T, damaged bool, err error) {
	data, err := readUpTo(path, maxSize)
	if err != nil {
		return doc, false, err
	}
	doc, damaged = salvage[T](data)
	return doc, damaged, nil
}

func salvage[T any](data []byte) (doc T, damaged bool) {
	text, _, err := decodeText(data)
	if err != nil {
		text = data // The lines in a legacy code page will not decode.
	}
	lines := bytes.SplitAfter(text, []byte("\n"))
	for passedOver := range maxPassedOver {
		doc = *new(T)
		err := toml.Unmarshal(bytes.Join(lines, nil), &doc)
		if err == nil {
			return doc, passedOver > 0
		}
		mistake, located := errors.AsType[*toml.DecodeError](err)
		if !located {
			break
		}
		line, _ := mistake.Position()
		if line < 1 || line > len(lines) {
			break
		}
		lines[line-1] = []byte("\n")
	}
	return doc, true
}
