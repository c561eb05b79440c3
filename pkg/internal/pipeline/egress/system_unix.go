//go:build unix

package egress

import (
	"errors"
	"io"
	"math"
	"os"
	"syscall"
)

// readNow relies on Go's sockets never blocking.
func readNow(raw syscall.RawConn, buffer []byte) (size int, err error) {
	if failure := raw.Control(func(descriptor uintptr) { size, err = syscall.Read(int(descriptor), buffer) }); failure != nil {
		return 0, failure
	}
	switch {
	case errors.Is(err, syscall.EAGAIN), errors.Is(err, syscall.EINTR):
		return 0, os.ErrDeadlineExceeded
	case err != nil:
		return 0, err
	case size == 0:
		return 0, io.EOF
	}
	return size, nil
}

// descriptorLimit is how many files the process may have open. Go raises that to the hard limit at its start.
func descriptorLimit() uint64 {
	var allowed syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &allowed) != nil {
		return math.MaxUint64
	}
	return uint64(allowed.Cur) //nolint:unconvert // It is signed on some systems.
}
