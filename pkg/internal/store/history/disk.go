package history

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/zap"
)

const (
	// leastFreeBytes is room for what is in memory, and for a compaction.
	leastFreeBytes = 256 << 20
	// leastBytesToOpen is room for the few small files that opening writes.
	leastBytesToOpen = 16 << 20
	roomInterval     = 100 * time.Millisecond
)

// disk keeps Pebble from meeting a full filesystem. There it would retry a flush without
// pause or end, and at a write of its manifest it would end the process, sender and all.
type disk struct {
	directory string
	logger    *zap.Logger
	// blocking is set while Pebble's writes wait for room.
	blocking atomic.Bool
}

func (d *disk) checkRoom(bytes uint64) error {
	if usage, err := vfs.Default.GetDiskUsage(d.directory); err == nil && usage.AvailBytes < bytes {
		return fmt.Errorf("the history waits: its disk has %d MiB free, and it needs %d", usage.AvailBytes>>20, leastFreeBytes>>20)
	}
	return nil
}

// filesystem makes a write that finds no room wait for it. Reads go on meanwhile.
func (d *disk) filesystem() vfs.FS {
	return vfs.OnDiskFull(vfs.Default, func() {
		d.logger.Error("the history's disk is full, and its writes wait")
		d.blocking.Store(true)
		defer d.blocking.Store(false)
		for d.checkRoom(leastFreeBytes) != nil {
			time.Sleep(roomInterval)
		}
	})
}

// unlessFull stops waiting for a last piece of work once that waits for room. The work then ends with the process.
func (d *disk) unlessFull(work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for {
		select {
		case err := <-done:
			return err
		case <-time.After(roomInterval):
			if d.blocking.Load() {
				return errors.New("its disk is full")
			}
		}
	}
}
