package harness

import (
	"bytes"
	"context"
	"fmt"
	"io"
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
	t      testing.TB
	signal func(syscall.Signal)
	// ID is the system's, and 0 for a Command.
	ID int
	// status is set before exited is closed.
	status int
	exited chan struct{}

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
	process, command := &Process{t: t}, exec.Command(program, arguments...)
	inherited := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "WAYBILL_") })
	command.Env = slices.Concat(inherited, []string{"GORACE=atexit_sleep_ms=0"}, environment)
	command.Dir, command.Stdout, command.Stderr = t.TempDir(), process, process
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	process.ID = command.Process.Pid
	process.signal = func(signal syscall.Signal) { _ = command.Process.Signal(signal) } // It may have ended.
	process.watch(arguments, func() int {
		_ = command.Wait() // The status says the same.
		return command.ProcessState.ExitCode()
	})
	return process
}

// Command stands in for the binary, inside the test's own process. It stops cleanly when its context ends.
type Command func(ctx context.Context, environment, arguments []string, output io.Writer) error

// launch takes every signal for SIGTERM, so a test of a crash needs the binary.
func (c Command) launch(t testing.TB, environment, arguments []string) *Process {
	ctx, cancel := context.WithCancel(context.Background())
	process := &Process{t: t, signal: func(syscall.Signal) { cancel() }}
	process.watch(arguments, func() int {
		if err := c(ctx, environment, arguments, process); err != nil {
			fmt.Fprintln(process, err)
			return 1
		}
		return 0
	})
	return process
}

// watch calls wait on a goroutine that ends with the test.
func (p *Process) watch(arguments []string, wait func() (status int)) {
	t := p.t
	p.exited = make(chan struct{})
	go func() {
		defer close(p.exited)
		p.status = wait()
	}()
	t.Cleanup(func() {
		p.Kill()
		output := p.Output()
		if strings.Contains(output, "DATA RACE") || strings.Contains(output, "goroutine ") {
			t.Errorf("waybill %v raced or panicked:\n%s", arguments, output[:min(len(output), 16<<10)])
		} else if t.Failed() {
			t.Logf("waybill %v:\n%s", arguments, output[max(0, len(output)-6<<10):])
		}
	})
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
	Eventually(p.t, fmt.Sprintf("the output %q", text), func() (string, bool) {
		select {
		case <-p.exited:
			if !strings.Contains(p.Output(), text) {
				p.t.Fatalf("waybill ended without printing %q", text)
			}
		default:
		}
		output := p.Output()
		return output[max(0, len(output)-1<<10):], strings.Contains(output, text)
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
	return p.status
}

// Signal does nothing to a process that has ended.
func (p *Process) Signal(signal syscall.Signal) { p.signal(signal) }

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
