package stack

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

const startTimeout = 90 * time.Second

// Server is a real server process. It keeps its data and its port across Kill and Start.
type Server struct {
	// Address is where clients connect, as host:port.
	Address string
	// Detach puts the process in a session of its own, so that it outlives its starter's terminal.
	Detach bool
	// Environment is added to the process's own.
	Environment []string

	directory string
	command   []string
	answers   func(context.Context) error
	process   *os.Process
	exited    chan struct{}
}

// Start runs the server and returns once it answers.
func (s *Server) Start() error {
	logPath := filepath.Join(s.directory, "server.log")
	log, err := os.OpenFile(logPath, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o644)
	if err != nil {
		return err
	}
	defer log.Close()
	command := exec.Command(s.command[0], s.command[1:]...)
	command.Stdout, command.Stderr = log, log
	command.Env = append(os.Environ(), s.Environment...)
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: s.Detach}
	if err := command.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.process, s.exited = command.Process, exited
	go func() {
		defer close(exited)
		_ = command.Wait() // Any exit before Kill is a failure, and the log has its cause.
	}()

	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		err = s.answers(ctx)
		cancel()
		if err == nil {
			return nil
		}
		select {
		case <-exited:
			output, _ := os.ReadFile(logPath)
			return fmt.Errorf("%s ended while starting:\n%s", s.command[0], output[max(0, len(output)-4096):])
		case <-time.After(50 * time.Millisecond):
		}
	}
	s.Kill()
	return fmt.Errorf("%s did not answer within %s (see %s): %w", s.command[0], startTimeout, logPath, err)
}

// Kill ends the server as a crash would, and waits until it is gone.
func (s *Server) Kill() {
	if s.process != nil {
		_ = s.process.Kill() // It may have ended already.
		<-s.exited
	}
}

// ProcessID is the id of the running process.
func (s *Server) ProcessID() int { return s.process.Pid }
