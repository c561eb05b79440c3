// Package harness runs the built waybill binary against receivers of its own, as a user would.
// It supports this repository's tests and is not part of Waybill's stable API.
package harness

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/test/stack"
)

// Patience is how long a test waits for something that should happen. It is no measure of speed.
const Patience = 120 * time.Second

var binary string

// Main builds the binary, with the race detector if the tests have it, and runs the tests.
func Main(m *testing.M) {
	directory, err := os.MkdirTemp("", "waybill-binary-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(directory)
	binary = filepath.Join(directory, "waybill")
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	build := exec.Command("go", "build", fmt.Sprintf("-race=%t", race), "-o", binary, "./cmd/waybill")
	build.Dir = Root()
	if output, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("building waybill: %v\n%s", err, output))
	}
	stack.Main(m)
}

// Root is the repository's top directory. Suites run two levels below it.
func Root() string { return filepath.Join("..", "..") }

// Eventually waits for a condition.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
