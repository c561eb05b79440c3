// Command cmd installs, starts and stops the servers of `make stack-up`.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/waybill-hq/waybill/test/stack"
)

var servers = []struct {
	name   string
	port   int
	create func(string, int) (*stack.Server, error)
}{
	{"redis", 16379, stack.NewRedis},
	{"kafka", 19092, stack.NewKafka},
}

func main() {
	if err := run(strings.Join(os.Args[1:], " ")); err != nil {
		fmt.Fprintln(os.Stderr, "stack:", err)
		os.Exit(1)
	}
}

func run(action string) error {
	root, err := filepath.Abs(".stack")
	if err != nil {
		return err
	}
	switch action {
	case "install":
		return stack.Install()
	case "up":
		return up(root)
	case "down":
		return down(root)
	}
	return errors.New("usage: install | up | down")
}

func up(root string) error {
	for _, wanted := range servers {
		directory := filepath.Join(root, wanted.name)
		if _, running := runningProcess(directory); !running {
			server, err := wanted.create(directory, wanted.port)
			if err != nil {
				return err
			}
			server.Detach = true
			if err := server.Start(); err != nil {
				return err
			}
			if err := os.WriteFile(filepath.Join(directory, "pid"), []byte(strconv.Itoa(server.ProcessID())), 0o644); err != nil {
				return err
			}
		}
		fmt.Printf("%s is up on 127.0.0.1:%d\n", wanted.name, wanted.port)
	}
	return nil
}

func down(root string) error {
	for _, wanted := range servers {
		directory := filepath.Join(root, wanted.name)
		for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
			id, running := runningProcess(directory)
			if !running {
				break
			}
			// The data is deleted next, so a clean shutdown would only take longer.
			if err := syscall.Kill(id, syscall.SIGKILL); err != nil && !errors.Is(err, syscall.ESRCH) {
				return err
			}
			if time.Now().After(deadline) {
				return fmt.Errorf("%s (process %d) did not stop", wanted.name, id)
			}
		}
		fmt.Println(wanted.name, "is down")
	}
	return os.RemoveAll(root)
}

// runningProcess checks the command line too, since the recorded id may have passed to another process.
func runningProcess(directory string) (int, bool) {
	content, err := os.ReadFile(filepath.Join(directory, "pid"))
	if err != nil {
		return 0, false
	}
	id, err := strconv.Atoi(string(content))
	if err != nil {
		return 0, false
	}
	command, err := exec.Command("ps", "-ww", "-o", "args=", "-p", string(content)).Output()
	return id, err == nil && strings.Contains(string(command), directory)
}
