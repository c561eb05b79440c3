//go:build !linux

package egress

import "time"

var loaded = time.Now()

// threadTime goes by the clock here, which also counts the time that a thread waits for a core.
func threadTime() time.Duration { return time.Since(loaded) }
