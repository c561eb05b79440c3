package core

import "time"

// RunQueue is how many of the process's goroutines wait for a core, and how many cores it has.
type RunQueue struct{ Waiting, Cores int }

// overload holds jobs back while the CPU is the limit. More requests in flight
// would then only queue for it, each with a connection and buffers of its own.
type overload struct {
	measure func() RunQueue
	// spare is how many more goroutines may wait for a core. It is valid while measured is set, which is for one call of Jobs.
	spare    int
	measured bool
	until    time.Time
}

// allows says whether a call of Jobs may start one more job than it has. It measures
// at most once in a call, since that takes the lock of Go's scheduler.
func (o *overload) allows(now time.Time, started int) bool {
	if !o.measured {
		found := o.measure()
		o.measured, o.spare = true, runnablePerCore*found.Cores-found.Waiting
	}
	if started < o.spare {
		return true
	}
	o.until = now.Add(overloadLasts)
	return false
}

func (o *overload) forgetMeasurement() { o.measured = false }

func (o *overload) active(now time.Time) bool { return now.Before(o.until) }

// Overloaded says whether jobs have just been held back for want of a core.
func (c *Core) Overloaded(now time.Time) bool { return c.admission.overload.active(now) }
