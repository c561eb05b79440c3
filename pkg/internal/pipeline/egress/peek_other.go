//go:build !unix

package egress

import (
	"os"
	"syscall"
)

// readNow sees nothing here. A closed connection is then found by the request, which goes again on a new one.
func readNow(syscall.RawConn, []byte) (int, error) { return 0, os.ErrDeadlineExceeded }
