//go:build full

package deploy

import (
	"bufio"
	"context"
	"io"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func output(t *testing.T, directory string, arguments ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), arguments[0], arguments[1:]...)
	command.Dir = directory
	printed, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, printed)
	}
	return string(printed)
}

// replace requires each old text, so that nothing runs against an address or path that was meant to be replaced.
func replace(t *testing.T, text string, pairs ...string) string {
	t.Helper()
	for index := 0; index < len(pairs); index += 2 {
		if !strings.Contains(text, pairs[index]) {
			t.Fatalf("%q is missing from:\n%s", pairs[index], text)
		}
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// runUntil starts a program in an empty directory with an empty environment, and requires a clean stop after it has printed the text.
func runUntil(t *testing.T, text string, arguments ...string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	command := exec.CommandContext(ctx, arguments[0], arguments[1:]...)
	command.Dir, command.Env = t.TempDir(), []string{}
	pipe, err := command.StdoutPipe()
	expect.NoError(t, err)
	command.Stderr = command.Stdout
	expect.NoError(t, command.Start())
	var printed strings.Builder
	for lines := bufio.NewScanner(pipe); !strings.Contains(printed.String(), text) && lines.Scan(); {
		printed.WriteString(lines.Text() + "\n")
	}
	_ = command.Process.Signal(syscall.SIGTERM) // It may have ended already.
	_, _ = io.Copy(&printed, pipe)
	if err := command.Wait(); err != nil || !strings.Contains(printed.String(), text) {
		t.Fatalf("%s ended with %v, and should have printed %q:\n%s", command, err, text, printed.String())
	}
}
