package notifier

import "time"

const (
	firstOutagePause = 250 * time.Millisecond
	maxOutagePause   = 30 * time.Second

	firstDeferral = time.Second
	maxDeferral   = 30 * time.Minute
	// maxDeferrals comes to about five days, as long as mail servers keep trying each other.
	maxDeferrals = 250
)

// decide says what a try's result means for its queue. Spacing is the least time between two of the queue's messages.
func decide(ended result, deferrals int64, spacing time.Duration) (result, settlement) {
	switch {
	case ended == unavailable:
		// The queue goes behind the others that are due, in case this one message is what the server fails on.
		return ended, settlement{deferrals: deferrals}
	case ended == deferred && deferrals < maxDeferrals:
		return ended, settlement{deferrals: deferrals + 1, rest: doubled(firstDeferral, deferrals, maxDeferral)}
	case ended == deferred:
		// The count stays, so the notices behind this one get a try each and cannot fill the outbox.
		return abandoned, settlement{finished: true, deferrals: deferrals, rest: spacing}
	}
	return ended, settlement{finished: true, rest: spacing}
}

// outagePause is how long a courier rests after its channel has been unavailable once more.
func outagePause(earlier int64) time.Duration {
	return doubled(firstOutagePause, earlier, maxOutagePause)
}

func doubled(first time.Duration, times int64, limit time.Duration) time.Duration {
	const beyondAnyLimit = 20
	return min(first<<min(times, beyondAnyLimit), limit)
}
