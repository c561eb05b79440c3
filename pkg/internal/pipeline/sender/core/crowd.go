package core

import "time"

// When the CPU is the limit, more requests in flight only queue for it, each with a connection and buffers of its own.
const (
	// crowdPerCore is how many goroutines may wait for each core before new jobs are held back.
	crowdPerCore = 16
	// However busy the process is, assuredJobs may run, and as many may start in each assuredPeriod.
	// Without the second, an endpoint that is slow to answer would take the first from all the others.
	assuredJobs   = 32
	assuredPeriod = 10 * time.Millisecond
	crowdCheck    = time.Millisecond
	// crowdLasts is how long the process counts as crowded after a job was held back.
	crowdLasts = 3 * time.Millisecond
)

// Crowd is how many of the process's goroutines wait for a core, and how many cores it has.
type Crowd struct{ Waiting, Cores int }

// crowding is what Jobs has found of the crowd.
type crowding struct {
	// counted and room hold for one call.
	counted bool
	room    int
	until   time.Time
}

// hasRoom says whether another job may start in this call of Jobs. It counts the crowd at
// most once in a call, and only if that can matter, since counting takes the scheduler's lock.
func (c *Core) hasRoom(now time.Time) bool {
	if c.young < assuredJobs || c.turns.length()+c.slowTurns.length() == 0 {
		return true
	}
	// Every young job is in the queue, so it is long enough.
	if now.Sub(c.started.fromEnd(assuredJobs).started) >= assuredPeriod {
		return true
	}
	if !c.crowding.counted {
		found := c.config.Crowd()
		c.crowding.counted, c.crowding.room = true, crowdPerCore*found.Cores-found.Waiting
	}
	if len(c.jobs) < c.crowding.room {
		return true
	}
	c.crowding.until = now.Add(crowdLasts)
	return false
}

// Crowded says whether jobs have just been held back for want of a core.
func (c *Core) Crowded(now time.Time) bool { return now.Before(c.crowding.until) }
