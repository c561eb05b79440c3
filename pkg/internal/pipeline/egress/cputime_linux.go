package egress

import (
	"time"

	"golang.org/x/sys/unix"
)

// threadTime is the CPU time of the calling thread. Unlike the clock, it does not charge a partner for a busy machine.
func threadTime() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &used) // Every Linux has this clock.
	return time.Duration(used.Nano())
}
