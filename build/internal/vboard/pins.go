package vboard

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

// pl061Data is the address at which all of the GPIO chip's lines can be read.
const pl061Data = 0x0903_03fc

// pins reaches the board's PL061 through QEMU's test protocol.
type pins struct {
	conn    net.Conn
	answers *bufio.Reader
	chip    string
}

// SetLine drives an input of gpiochip0 through the given levels, a few
// milliseconds apart. Lines are 0 to 7 and start low; line 3 is the machine's power key.
func (b *Board) SetLine(t *testing.T, line int, levels ...int) {
	t.Helper()
	p := b.connect(t)
	for _, level := range levels {
		p.ask(t, fmt.Sprintf("set_irq_in %s unnamed-gpio-in %d %d", p.chip, line, level))
		time.Sleep(3 * time.Millisecond)
	}
}

// Line reports whether a line of gpiochip0 is high.
func (b *Board) Line(t *testing.T, line int) bool {
	t.Helper()
	levels, err := strconv.ParseUint(b.connect(t).ask(t, fmt.Sprintf("readl %#x", pl061Data)), 0, 64)
	check(t, err)
	return levels>>line&1 != 0
}

func (b *Board) connect(t *testing.T) *pins {
	if b.pins == nil {
		conn, err := net.Dial("unix", filepath.Join(b.dir, "qtest"))
		check(t, err)
		b.pins = &pins{conn: conn, answers: bufio.NewReader(conn), chip: b.findChip(t)}
	}
	return b.pins
}

func (b *Board) findChip(t *testing.T) string {
	conn, err := net.Dial("unix", filepath.Join(b.dir, "qmp"))
	check(t, err)
	defer conn.Close()
	check(t, conn.SetDeadline(time.Now().Add(Patience)))
	const parent = "/machine/unattached"
	fmt.Fprintf(conn, `{"execute":"qmp_capabilities"}{"execute":"qom-list","arguments":{"path":%q}}`, parent)
	for answers := json.NewDecoder(conn); ; {
		var answer struct{ Return json.RawMessage }
		check(t, answers.Decode(&answer))
		var children []struct{ Name, Type string }
		_ = json.Unmarshal(answer.Return, &children) // the other answers are not lists
		for _, child := range children {
			if child.Type == "child<pl061>" {
				return parent + "/" + child.Name
			}
		}
	}
}

func (p *pins) ask(t *testing.T, command string) string {
	check(t, p.conn.SetDeadline(time.Now().Add(Patience)))
	fmt.Fprintln(p.conn, command)
	line, err := p.answers.ReadString('\n')
	answer, ok := strings.CutPrefix(line, "OK")
	if err != nil || !ok {
		t.Fatalf("QEMU answered %q to %q: %v", line, command, err)
	}
	return strings.TrimSpace(answer)
}

func (p *pins) close() {
	if p != nil {
		p.conn.Close()
	}
}
