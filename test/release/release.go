// Package release checks out the released commits, and its tests compare them with this tree for `make check-release`.
// It supports this repository's tests and is not part of Waybill's stable API.
package release

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// Tree is one version of the source.
type Tree struct {
	Directory string
	// overlay is a file for the go command's -overlay flag, or empty. It is how a test plants a break.
	overlay string
}

// releaseRow is a row of the table of releases in CONTRIBUTING.md.
var releaseRow = regexp.MustCompile("(?m)^\\| ([0-9][^ ]*) \\| `([0-9a-f]{40})` \\|$")

// Each runs a subtest for every release that CONTRIBUTING.md lists.
func Each(t *testing.T, test func(t *testing.T, released Tree)) {
	page, err := os.ReadFile(filepath.Join(harness.Root(), "CONTRIBUTING.md"))
	expect.NoError(t, err)
	rows := releaseRow.FindAllStringSubmatch(string(page), -1)
	if len(rows) == 0 {
		t.Fatal("CONTRIBUTING.md lists no release")
	}
	for _, row := range rows {
		version, commit := row[1], row[2]
		t.Run(version, func(t *testing.T) { test(t, checkOut(t, commit)) })
	}
}

// checkOut keeps the tree in the user's cache. Go's build cache goes by paths, so it is then compiled only once.
func checkOut(t *testing.T, commit string) Tree {
	directory, err := stack.Cached("release-"+commit, "tree", func(home string) (string, error) {
		archive, partial := filepath.Join(home, "tree.tar"), filepath.Join(home, "tree.partial")
		if _, err := (Tree{Directory: harness.Root()}).run("git", "archive", "--output", archive, commit); err != nil {
			return "", fmt.Errorf("%w\nA shallow clone lacks the releases; `git fetch --unshallow` brings them", err)
		}
		if err := errors.Join(os.RemoveAll(partial), os.Mkdir(partial, 0o755)); err != nil {
			return "", err
		}
		_, err := Tree{Directory: partial}.run("tar", "-xf", archive)
		return partial, errors.Join(err, os.Remove(archive))
	})
	expect.NoError(t, err)
	return Tree{Directory: directory}
}

// Build returns the path of the tree's waybill binary, which lasts as long as the test.
func (tree Tree) Build(t testing.TB) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "waybill")
	tree.mustRun(t, "go", "build", "-buildvcs=false", "-o", binary, "./cmd/waybill")
	return binary
}

// run returns what a program prints on standard output when it is run in the tree.
func (tree Tree) run(program string, arguments ...string) (string, error) {
	var complaints bytes.Buffer
	command := exec.Command(program, arguments...)
	command.Dir, command.Stderr = tree.Directory, &complaints
	if tree.overlay != "" {
		command.Env = append(os.Environ(), "GOFLAGS="+os.Getenv("GOFLAGS")+" -overlay="+tree.overlay)
	}
	output, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w\n%s", program, strings.Join(arguments, " "), err, &complaints)
	}
	return string(output), nil
}

func (tree Tree) mustRun(t testing.TB, program string, arguments ...string) string {
	t.Helper()
	output, err := tree.run(program, arguments...)
	expect.NoError(t, err)
	return output
}
