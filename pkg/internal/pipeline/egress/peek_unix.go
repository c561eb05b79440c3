//go:build unix

package egress

import (
	"errors"
	"io"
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
