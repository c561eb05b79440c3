package expect

import (
	"fmt"
	"testing"
	"time"
)

// Patience is the longest that a test waits for anything. It is no measure of speed.
const Patience = 120 * time.Second

const (
	// inProcessStall suits code that runs in the test's own process, where nothing waits for a timeout of Kafka's.
	inProcessStall = 10 * time.Second
	lookPause      = 10 * time.Millisecond
	// leastLooks keeps a pause of the whole machine from passing for a stall.
	leastLooks = 20
)

// Eventually calls look until that reports true, and returns what it saw then.
// If what it sees stays the same for 10 seconds, the test ends and shows it.
func Eventually[Seen any](t testing.TB, what string, look func() (Seen, bool)) Seen {
	t.Helper()
	seen, err := Wait(what, inProcessStall, look)
	NoError(t, err)
	return seen
}

// Wait calls look until that reports true. It gives up when what look sees has not changed for the length of
// a stall, so a wait that makes progress may go on for all of Patience. Real servers have long timeouts, and always get that.
func Wait[Seen any](what string, stall time.Duration, look func() (Seen, bool)) (Seen, error) {
	if realServers {
		stall = Patience
	}
	began := time.Now()
	shown, changed, sameLooks := "", began, 0
	for ; ; time.Sleep(lookPause) {
		seen, holds := look()
		if holds {
			return seen, nil
		}
		sameLooks++
		if latest := fmt.Sprintf("%+v", seen); latest != shown {
			shown, changed, sameLooks = latest, time.Now(), 0
		}
		if unchanged := time.Since(changed); unchanged > stall && sameLooks >= leastLooks || time.Since(began) > Patience {
			return seen, fmt.Errorf("gave up waiting for %s. For the last %s it saw: %.4000s", what, unchanged.Round(time.Second), shown)
		}
	}
}
