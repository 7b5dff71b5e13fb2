package main

import (
	"fmt"
	"os/exec"
	"path/filepath"

	"bodycam/build/internal/rig"
)

// keyBenchmarks is the package that can reach both our MIKEY-SAKKE and wolfSSL's.
const keyBenchmarks = "ptt/internal/interop"

func buildKeyBenchmarks(t rig.T) {
	rig.Run(t, "go", "test", "-c", "-vet=off", "-tags", "interop", "-o", built(t, "interop.test"), "bodycam/"+keyBenchmarks)
}

// openingTime compares the processor time to open a MIKEY-SAKKE message with wolfSSL's.
// It returns ours, in milliseconds.
func (b *bench) openingTime() float64 {
	var ours, theirs samples
	for range b.rounds {
		cmd := exec.Command(built(b.t, "interop.test"), "-test.run", "^$", "-test.bench", "^BenchmarkOpen$", "-test.benchtime", "2x")
		cmd.Dir = filepath.Join(rig.Root(b.t), keyBenchmarks)
		out, err := cmd.CombinedOutput()
		if err != nil {
			b.t.Fatalf("BenchmarkOpen: %v\n%s", err, out)
		}
		ours = append(ours, number(b.t, out, `(\S+) ms/message`))
		theirs = append(theirs, number(b.t, out, `(\S+) wolfSSL-ms/message`))
	}
	b.report.ratio("Opening a MIKEY-SAKKE message, beside wolfSSL, ms", ours, theirs, 1, 1)
	return ours.median()
}

// reportNoOpening shows that no message is opened between a press and its request,
// by there being no time for it.
func (b *bench) reportNoOpening(toRequest samples, opening float64) {
	slowest := toRequest.percentile(100)
	b.report.absolute("Slowest request in a protected call, ms", fmt.Sprintf("%.2f", slowest),
		fmt.Sprintf("under %.1f, so that it has opened no message", opening), slowest < opening)
}
