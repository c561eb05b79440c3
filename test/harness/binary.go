// Package harness runs the built waybill binary against receivers of its own, as a user would.
// It supports this repository's tests and is not part of Waybill's stable API.
package harness

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/gofrs/flock"

	"github.com/waybill-hq/waybill/test/stack"
)

var (
	binary string
	other  = flag.String("binary", "", "test this waybill instead of the tree's, as to see that a new test fails on a release")
)

// Main brings the binary up to date, with the race detector if the tests have it, and runs the tests.
func Main(m *testing.M) {
	flag.Parse()
	binary = *other
	if binary == "" {
		var err error
		if binary, err = build(); err != nil {
			panic(err)
		}
	}
	stack.Main(m)
}

// build keeps the binary in bin/test. Go links it only if it is stale, so the first suite of a run does that for all.
func build() (path string, _ error) {
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	directory := filepath.Join(Root(), "bin", "test", map[bool]string{false: "plain", true: "race"}[race])
	if err := os.MkdirAll(directory, 0o755); err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(directory, "lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()
	path = filepath.Join(directory, "waybill")
	command := exec.Command("go", "build", fmt.Sprintf("-race=%t", race), "-o", path, "./cmd/waybill")
	command.Dir = Root()
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building waybill: %w\n%s", err, output)
	}
	return path, nil
}

// Binary is the path of the waybill under test.
func Binary() string { return binary }

// Root is the repository's top directory.
func Root() string {
	_, source, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(source), "..", "..")
}
