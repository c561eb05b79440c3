package core

// timer is an item's place in a timers, or 0.
type timer int64

const (
	// The low bits of a timer tell apart those of the same tick.
	serialBits = 20
	// lastTick is after the year 2100 in Unix milliseconds.
	lastTick = 1 << 42
)

func (t timer) tick() int64 { return int64(t) >> serialBits }

// timers has items by when they are due, in ticks of the user's choice. An item has one timer at most, so none is ever outdated.
type timers[T any] struct {
	due    sortedMap[T]
	serial int64
}

// setBy makes the item due at the tick, unless it is due earlier.
func (t *timers[T]) setBy(own *timer, tick int64, item T) {
	tick = min(max(tick, 1), lastTick)
	if *own != 0 && own.tick() <= tick {
		return
	}
	t.cancel(own)
	for taken := true; taken; {
		t.serial++
		*own = timer(tick<<serialBits | t.serial%(1<<serialBits))
		_, taken = t.due.get(int64(*own))
	}
	t.due.set(int64(*own), item)
}

func (t *timers[T]) cancel(own *timer) {
	if *own != 0 {
		t.due.remove(int64(*own))
		*own = 0
	}
}

// next returns the earliest timer's tick.
func (t *timers[T]) next() (tick int64, exists bool) {
	first, exists := t.due.first()
	return timer(first.key).tick(), exists
}

// firstDue returns an item that is due at a tick. The caller cancels its timer.
func (t *timers[T]) firstDue(tick int64) (T, bool) {
	first, exists := t.due.first()
	return first.item, exists && timer(first.key).tick() <= tick
}
