package main

import (
	"cmp"
	"debug/elf"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"sort"
	"strconv"
	"strings"

	"bodycam/build/internal/rig"
)

// tally counts ARM64 instructions, and those of them that use the vector registers.
type tally struct{ all, vector float64 }

func (t tally) plus(other tally, times float64) tally {
	return tally{t.all + times*other.all, t.vector + times*other.vector}
}

func (t tally) vectorShare() float64 { return t.vector / t.all }

// profile has a tally for each function.
type profile map[string]tally

func (p profile) total() (sum tally) {
	for _, t := range p {
		sum = sum.plus(t, 1)
	}
	return sum
}

// hottest returns the functions with at least a share of all instructions, the greatest first.
func (p profile) hottest(share float64) []string {
	least := share * p.total().all
	names := slices.SortedFunc(maps.Keys(p), func(a, b string) int { return cmp.Compare(p[b].all, p[a].all) })
	return slices.DeleteFunc(names, func(name string) bool { return p[name].all < least })
}

// symbols are the functions of a program, in order of address.
type symbols []elf.Symbol

func readSymbols(t rig.T, program string) symbols {
	file, err := elf.Open(program)
	must(t, err)
	defer file.Close()
	all, err := file.Symbols()
	must(t, err)
	// OpenH264's assembly gives its functions no type, but they alone are global.
	all = slices.DeleteFunc(all, func(s elf.Symbol) bool {
		return elf.ST_TYPE(s.Info) != elf.STT_FUNC && elf.ST_BIND(s.Info) != elf.STB_GLOBAL
	})
	slices.SortStableFunc(all, func(a, b elf.Symbol) int { return cmp.Compare(a.Value, b.Value) })
	return all
}

// at names the function that holds an address.
func (s symbols) at(address uint64) string {
	i := sort.Search(len(s), func(i int) bool { return s[i].Value > address })
	if i == 0 {
		return "unknown"
	}
	return plainName(s[i-1].Name)
}

var nameLength = regexp.MustCompile(`^\d+`)

// plainName drops a Go function's import path, and a C++ function's namespace and parameters.
func plainName(symbol string) string {
	if !strings.HasPrefix(symbol, "_Z") {
		return strings.TrimSuffix(filepath.Base(symbol), ".abi0")
	}
	name := symbol
	rest := strings.TrimLeft(symbol[2:], "NKL")
	for {
		digits := nameLength.FindString(rest)
		length, err := strconv.Atoi(digits)
		if err != nil || len(digits)+length > len(rest) {
			return name
		}
		name = rest[len(digits):][:length]
		rest = strings.TrimPrefix(rest[len(digits)+length:], "L")
	}
}

func buildPlugin(t rig.T) {
	rig.Run(t, "gcc", "-O2", "-Wall", "-shared", "-fPIC", "-o", built(t, "count.so"), filepath.Join(rig.Root(t), "build/bench/plugin/count.c"))
}

// add runs a command of qemu-aarch64 on a Cortex-A53, and adds so many times what it executes.
func (p profile) add(t rig.T, times float64, functions symbols, command []string) {
	blocks := filepath.Join(t.TempDir(), "blocks")
	rig.Run(t, "qemu-aarch64", append([]string{"-cpu", "cortex-a53", "-plugin", built(t, "count.so") + ",out=" + blocks}, command...)...)
	list := string(readFile(t, blocks))
	if list == "" {
		t.Fatalf("QEMU counted nothing in %v", command)
	}
	for line := range strings.Lines(list) {
		var address uint64
		var runs float64
		var block tally
		_, err := fmt.Sscan(line, &address, &runs, &block.all, &block.vector)
		must(t, err)
		name := functions.at(address)
		p[name] = p[name].plus(block, times*runs)
	}
}
