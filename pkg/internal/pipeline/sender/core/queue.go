package core

// keptCapacity is how much room an empty slice keeps. Steady traffic then allocates nothing, and a backlog's memory goes back.
const keptCapacity = 1024

// queue is first in, first out.
type queue[T any] struct {
	items []T
	head  int
}

func (q *queue[T]) length() int { return len(q.items) - q.head }
func (q *queue[T]) first() T    { return q.items[q.head] }

// fromEnd counts from 1.
func (q *queue[T]) fromEnd(place int) T { return q.items[len(q.items)-place] }

func (q *queue[T]) push(item T) {
	if len(q.items) == cap(q.items) && q.head > len(q.items)/2 {
		count := copy(q.items, q.items[q.head:])
		clear(q.items[count:])
		q.items, q.head = q.items[:count], 0
	}
	q.items = append(q.items, item)
}

func (q *queue[T]) pop() T {
	var none T
	item := q.items[q.head]
	q.items[q.head] = none
	q.head++
	if q.head == len(q.items) {
		q.items, q.head = emptied(q.items), 0
	}
	return item
}

// emptied lets go of a slice's items, and of its room if that is large.
func emptied[T any](items []T) []T {
	if cap(items) > keptCapacity {
		return nil
	}
	clear(items)
	return items[:0]
}
