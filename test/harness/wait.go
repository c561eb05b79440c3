package harness

import (
	"testing"
	"time"

	"github.com/waybill-hq/waybill/test/expect"
)

const (
	// Patience is the longest that a test waits for anything.
	Patience = expect.Patience
	// Stall is how long a wait goes on without progress. It outlasts the takeover from a killed process.
	Stall = 30 * time.Second
)

// Eventually is expect.Eventually, with the longer Stall in a suite that runs the binary.
func Eventually[Seen any](t testing.TB, what string, look func() (Seen, bool)) Seen {
	t.Helper()
	if binary == "" {
		return expect.Eventually(t, what, look)
	}
	seen, err := expect.Wait(what, Stall, look)
	expect.NoError(t, err)
	return seen
}
