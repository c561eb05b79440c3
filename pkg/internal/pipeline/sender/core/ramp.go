package core

import "time"

// ramp limits how quickly the number of a partner's running jobs may grow. One beyond its recent peak needs a new goroutine and
// usually a new connection, and hundreds of those at once would hold every core. Steady traffic, at any rate, is not held back.
type ramp struct {
	// peak is the most that ran at once since peakSince, and formerPeak in the rampMemory before that.
	peak, formerPeak int
	peakSince        time.Time
	// nextGrowth is when one more than both may run.
	nextGrowth time.Time
}

// holds says whether a partner with so many jobs running must wait for nextGrowth.
func (r *ramp) holds(now time.Time, running int) bool {
	return running >= max(r.peak, r.formerPeak) && now.Before(r.nextGrowth)
}

// started takes the count with the new job.
func (r *ramp) started(now time.Time, running int) {
	if age := now.Sub(r.peakSince); age >= rampMemory {
		r.formerPeak, r.peak, r.peakSince = r.peak, 0, now
		if age >= 2*rampMemory {
			r.formerPeak = 0
		}
	}
	if running > max(r.peak, r.formerPeak) {
		// Growth while the partner was alone leaves no debt.
		if r.nextGrowth.After(now) {
			r.nextGrowth = now
		}
		r.nextGrowth = nextStart(now, r.nextGrowth, rampRate, rampBurst*time.Second/rampRate)
	}
	r.peak = max(r.peak, running)
}
