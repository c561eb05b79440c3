package throttle

import "time"

const (
	// credit is how far ahead of its share a partner may get before its requests wait.
	credit = 2 * time.Second
	// longestWait keeps a request that hung on Kafka or DNS from shutting its partner out for long.
	longestWait = 5 * time.Second
	// overhead stands for the work on a request outside its turn: HTTP, and checking its key.
	overhead = 200 * time.Microsecond
)

// busyTime is a leaky bucket. What a request costs is known only afterwards, so it is the next one that waits.
type busyTime struct {
	// paidAt is when the partner's share will have made up for all its work so far.
	paidAt time.Time
}

func (b *busyTime) spend(began time.Time, work time.Duration, share float64) {
	owed := max(0, b.paidAt.Sub(began)) + time.Duration(float64(work)/share)
	b.paidAt = began.Add(min(owed, work+credit+longestWait))
}

// wait is 0 if a request may run now.
func (b *busyTime) wait(now time.Time) time.Duration { return max(0, b.paidAt.Sub(now.Add(credit))) }

// heavy says that over half of the credit is used.
func (b *busyTime) heavy(now time.Time) bool { return b.paidAt.Sub(now) > credit/2 }
