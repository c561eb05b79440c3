//go:build !unix

package egress

import (
	"math"
	"os"
	"syscall"
)

// readNow sees nothing here. A closed connection is then found by the request, which goes again on a new one.
func readNow(syscall.RawConn, []byte) (int, error) { return 0, os.ErrDeadlineExceeded }

func descriptorLimit() uint64 { return math.MaxUint64 }
