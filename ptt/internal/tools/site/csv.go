package site

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"bodycam/internal/conffile"
)

// maxCameras is the most that one command adds.
const maxCameras = 5000

// The headings of the two columns that have a meaning, folded. The earlier wins.
var (
	nameHeadings = []string{
		"camera name", "camera", "name", "cameras", "names", "camera id", "call sign", "callsign", "unit", "device",
		"kamera", "caméra", "cámara", "nom", "nombre", "nome", "naam", "navn", "namn", "id",
		"bodycam", "officer", "serial number", "serial",
	}
	groupHeadings = []string{"group", "group name", "groups", "talkgroup", "talk group", "gruppe", "groupe", "grupo", "gruppo", "groep", "grupp"}
)

// artefact is what a spreadsheet leaves of a failed formula, or of a long serial number.
var artefact = regexp.MustCompile(`^(#(N/A|NV|[A-Z]+(/0)?[!?])|#{3,}|\d([.,]\d+)?E\+\d\d)$`)

// request is a camera to be added.
type request struct {
	place       string // "FILE: row 3: ", or ""
	name, group string
	cells       map[string]string // by folded heading
}

// list is what a CSV file asks for.
type list struct {
	requests []request
	// notes say how the file was read, where that could be wrong.
	notes []string
}

// row is a record that is not blank.
type row struct {
	number int      // as the spreadsheet shows it
	cells  []string // up to the last that is not blank
	width  int      // with the blank ones
}

func (r row) cell(column int) string {
	if column < 0 || column >= len(r.cells) {
		return ""
	}
	return r.cells[column]
}

// column returns the place of the first of the headings that the row has, or -1.
func (r row) column(headings []string) int {
	spaced := strings.NewReplacer("_", " ", "-", " ")
	for _, heading := range headings {
		if i := slices.IndexFunc(r.cells, func(cell string) bool { return folded(spaced.Replace(cell)) == heading }); i >= 0 {
			return i
		}
	}
	return -1
}

// parseList reads a list of cameras as spreadsheets save it. file stands for it in errors.
func parseList(file string, data []byte) (list, error) {
	var l list
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return l, fmt.Errorf("%s is a workbook; save it as CSV", file)
	}
	text, err := conffile.DecodeText(data)
	if err != nil {
		l.notes = append(l.notes, file+" is not in UTF-8, so it was read as Windows-1252. Check the names.")
		text, err = decodeWestern(data)
	}
	if err != nil {
		return l, fmt.Errorf("%s: %w", file, err)
	}
	rows, err := splitRows(string(text))
	if err != nil {
		return l, fmt.Errorf("%s: %w", file, err)
	}
	var header row
	nameColumn := 0
	groupColumn := 1
	at, err := findHeader(rows)
	if err != nil {
		return l, fmt.Errorf("%s: %w", file, err)
	}
	if at >= 0 {
		header = rows[at]
		rows = rows[at+1:]
		nameColumn = header.column(nameHeadings)
		groupColumn = header.column(groupHeadings)
		l.notes = append(l.notes, fmt.Sprintf("The names are those under %q in row %d of %s.", header.cell(nameColumn), header.number, file))
	}
	switch {
	case at < 0:
		l.notes = append(l.notes, file+" has no headings that are known, so its first row is a camera too.")
	case at > 0:
		l.notes = append(l.notes, "What stands above that row was taken for a title.")
	}
	if groupColumn < 0 && len(header.cells) > 1 {
		l.notes = append(l.notes, `No column is headed "group", so the list chooses no groups.`)
	}
	if len(rows) == 0 || len(rows) > maxCameras {
		return l, fmt.Errorf("%s lists %d cameras; it must list from 1 to %d", file, len(rows), maxCameras)
	}
	for _, r := range rows {
		place := fmt.Sprintf("%s: row %d: ", file, r.number)
		switch {
		case header.cells == nil && len(r.cells) > 2:
			return l, errors.New(place + `more than a name and a group; add a first row with headings, among them "name"`)
		case header.cells != nil && len(r.cells) > header.width:
			return l, errors.New(place + "more cells than headings; give each column a heading, and put a name that holds the separator in quotes")
		case artefact.MatchString(r.cell(nameColumn)):
			return l, fmt.Errorf("%sthe spreadsheet has turned the name into %q; format the column as text, and enter it again", place, r.cell(nameColumn))
		}
		cells := map[string]string{}
		for i, heading := range slices.Backward(header.cells) { // Of two alike, the first counts.
			cells[folded(heading)] = r.cell(i)
		}
		l.requests = append(l.requests, request{place, r.cell(nameColumn), r.cell(groupColumn), cells})
	}
	return l, nil
}

// findHeader returns the index of the row of headings, or -1. A title may stand above it,
// if it is narrower, or is one row and set apart. Otherwise it cannot be told from cameras.
func findHeader(rows []row) (int, error) {
	const maxTitleRows = 4
	at, titleWidth, widest := -1, 0, 0
	for i, r := range rows[:min(len(rows), maxTitleRows+1)] {
		// A title such as "Cameras" looks like a heading until the real ones follow.
		replaces := at < 0 || rows[at].column(groupHeadings) < 0 && (i == at+1 || len(r.cells) > widest)
		if replaces && r.column(nameHeadings) >= 0 {
			at, titleWidth = i, widest
		}
		widest = max(widest, len(r.cells))
	}
	if at <= 0 || len(rows[at].cells) > titleWidth || at == 1 && rows[1].number > rows[0].number+1 {
		return at, nil
	}
	return 0, fmt.Errorf(`row %d looks like headings; delete what stands above it, or rename that camera`, rows[at].number)
}

// separatorLine is Excel's way to name the separator. It is no row.
var separatorLine = regexp.MustCompile(`^(?i)"?sep=([^\n"])"?[,;\t]*\n`)

// splitRows takes the separator that the file names, or else the one that splits most rows.
func splitRows(text string) ([]row, error) {
	if m := separatorLine.FindStringSubmatch(text); m != nil {
		rows, _, err := splitBy(text[len(m[0]):], []rune(m[1])[0])
		return rows, err
	}
	var best []row
	var failure error
	most := -1
	for _, separator := range "\t;," { // Names hold commas more often than semicolons.
		rows, split, err := splitBy(text, separator)
		if err == nil && split > most {
			best = rows
			most = split
		}
		if err != nil && (failure == nil || strings.ContainsRune(text, separator)) {
			failure = err
		}
	}
	if most < 0 || (most == 0 && failure != nil && strings.Contains(text, `"`)) {
		return nil, failure
	}
	return best, nil
}

// splitBy also counts the records that the separator splits.
func splitBy(text string, separator rune) (rows []row, split int, err error) {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma = separator
	reader.FieldsPerRecord = -1
	reader.TrimLeadingSpace = separator != '\t' && separator != ' '
	breaks := 0 // inside cells, which start no row
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return rows, split, nil
		}
		if mistake, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, 0, fmt.Errorf("row %d: a quotation mark is not closed, or stands in a cell that is not quoted", mistake.StartLine-breaks)
		}
		if err != nil {
			return nil, 0, err
		}
		line, _ := reader.FieldPos(0)
		r := row{number: line - breaks, width: len(cells)}
		if len(cells) > 1 {
			split++
		}
		for i, cell := range cells {
			breaks += strings.Count(cell, "\n")
			cells[i] = strings.TrimSpace(cell)
			if tidy(cell) != "" {
				r.cells = cells[:i+1]
			}
		}
		if r.cells != nil {
			rows = append(rows, r)
		}
	}
}
