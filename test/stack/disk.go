package stack

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// Disk is a small filesystem in memory.
type Disk struct{ Path string }

// NewDisk mounts a tmpfs that lasts as long as the test. It needs Linux and user namespaces, but not root.
func NewDisk(t testing.TB, mebibytes int) Disk {
	t.Helper()
	directory := t.TempDir()
	// The mount is private to this process, which ends when its input closes. Its user reaches the mount through /proc.
	holder := exec.Command("unshare", "--user", "--map-root-user", "--mount", "sh", "-c",
		`mount -t tmpfs -o "size=$1" tmpfs "$2" && echo mounted && read -r _`, "sh", fmt.Sprint(mebibytes, "m"), directory)
	var complaint bytes.Buffer
	holder.Stderr = &complaint
	input, errInput := holder.StdinPipe()
	output, errOutput := holder.StdoutPipe()
	err := errors.Join(errInput, errOutput, holder.Start())
	release := func() {
		input.Close()
		_ = holder.Wait() // It ends with the failure of its read.
	}
	if err == nil {
		_, err = bufio.NewReader(output).ReadString('\n')
	}
	if err != nil {
		release()
		t.Fatalf("a small filesystem needs Linux, where `unshare --user --map-root-user --mount true` must work for this user: %v %s", err, &complaint)
	}
	t.Cleanup(release)
	return Disk{Path: fmt.Sprintf("/proc/%d/root%s", holder.Process.Pid, directory)}
}

func (d Disk) ballast() string { return filepath.Join(d.Path, "ballast") }

// Fill takes every free byte. It can be called again, to take what has been freed since.
func (d Disk) Fill() error {
	file, err := os.OpenFile(d.ballast(), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	for block := make([]byte, 1<<20); err == nil; {
		_, err = file.Write(block)
	}
	if errors.Is(err, syscall.ENOSPC) {
		return nil
	}
	return err
}

// Free undoes Fill.
func (d Disk) Free() error { return os.Remove(d.ballast()) }
