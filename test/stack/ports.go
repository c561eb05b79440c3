package stack

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"sync/atomic"
)

// FreePort returns a loopback port that nothing listens on.
func FreePort() (int, error) {
	listener, err := net.Listen("tcp", loopback(0))
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port, nil
}

func loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

// prepare fails on a port in use, where a stranger's answer would pass for ours.
func prepare(directory string, port int) error {
	listener, err := net.Listen("tcp", loopback(port))
	if err != nil {
		return fmt.Errorf("port %d is taken: %w", port, err)
	}
	listener.Close()
	return os.MkdirAll(directory, 0o755)
}

// Systems give outgoing connections ports from 32768 up.
const firstLastingPort, lastingPorts = 20000, 12000

var lastingTurn atomic.Int32

// LastingAddress returns a free loopback address that no outgoing connection can take while its server is down.
func LastingAddress() (string, error) {
	lastingTurn.CompareAndSwap(0, rand.Int32N(lastingPorts))
	for range lastingPorts {
		address := loopback(firstLastingPort + int(lastingTurn.Add(1))%lastingPorts)
		if listener, err := net.Listen("tcp", address); err == nil {
			return address, listener.Close()
		}
	}
	return "", errors.New("no loopback port is free")
}

// dial fails unless the port takes connections.
func dial(port int) error {
	connection, err := net.Dial("tcp", loopback(port))
	if err != nil {
		return err
	}
	return connection.Close()
}
