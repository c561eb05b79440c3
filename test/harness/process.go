package harness

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Process is a running command. Its output is shown if the test fails.
type Process struct {
	t       testing.TB
	command *exec.Cmd
	exited  chan struct{}

	mutex  sync.Mutex
	output bytes.Buffer
}

// Launch starts waybill with only the given WAYBILL_ variables. It is killed when the test ends.
func Launch(t testing.TB, environment []string, arguments ...string) *Process {
	t.Helper()
	return launch(t, binary, environment, arguments)
}

func launch(t testing.TB, program string, environment, arguments []string) *Process {
	t.Helper()
	process := &Process{t: t, command: exec.Command(program, arguments...), exited: make(chan struct{})}
	inherited := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "WAYBILL_") })
	process.command.Env = slices.Concat(inherited, []string{"GORACE=atexit_sleep_ms=0"}, environment)
	process.command.Dir, process.command.Stdout, process.command.Stderr = t.TempDir(), process, process
	if err := process.command.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(process.exited)
		_ = process.command.Wait() // Wait returns the status.
	}()
	t.Cleanup(func() {
		process.Kill()
		output := process.Output()
		if strings.Contains(output, "DATA RACE") || strings.Contains(output, "goroutine ") {
			t.Errorf("waybill %v raced or panicked:\n%s", arguments, output[:min(len(output), 16<<10)])
		} else if t.Failed() {
			t.Logf("waybill %v:\n%s", arguments, output[max(0, len(output)-6<<10):])
		}
	})
	return process
}

func (p *Process) Write(output []byte) (int, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.output.Write(output)
}

// Output is standard output and standard error so far.
func (p *Process) Output() string {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.output.String()
}

// AwaitOutput waits until the process has printed the text.
func (p *Process) AwaitOutput(text string) {
	p.t.Helper()
	Eventually(p.t, fmt.Sprintf("the output %q", text), func() bool {
		select {
		case <-p.exited:
			if !strings.Contains(p.Output(), text) {
				p.t.Fatalf("waybill ended without printing %q", text)
			}
		default:
		}
		return strings.Contains(p.Output(), text)
	})
}

// Wait returns the exit status.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatal("waybill did not exit")
	}
	return p.command.ProcessState.ExitCode()
}

// Signal does nothing to a process that has ended.
func (p *Process) Signal(signal syscall.Signal) { _ = p.command.Process.Signal(signal) }

// Kill is kill -9.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Stop sends SIGTERM, and requires a clean exit.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	if status := p.Wait(); status != 0 {
		p.t.Fatalf("exit status %d after SIGTERM", status)
	}
}
