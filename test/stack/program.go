package stack

import (
	"context"
)

// Program prepares any server for Own. It counts as started once its port takes connections.
func Program(command func(directory string, port int) []string) func(string, int) (*Server, error) {
	return func(directory string, port int) (*Server, error) {
		if err := prepare(directory, port); err != nil {
			return nil, err
		}
		return &Server{Address: loopback(port), directory: directory, command: command(directory, port), answers: func(context.Context) error { return dial(port) }}, nil
	}
}
