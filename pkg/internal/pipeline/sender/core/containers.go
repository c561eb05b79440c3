package core

// keptCapacity is how much room an empty container keeps. Steady traffic then allocates nothing, and a backlog's memory goes back.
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

// minHeap has its lowest key at index 0. Its entries may be outdated: whoever takes one checks it.
// It does without container/heap, which makes two calls through an interface at every level.
type minHeap[T any] []keyed[T]

type keyed[T any] struct {
	key  int64
	item T
}

func (h *minHeap[T]) add(key int64, item T) {
	entries := append(*h, keyed[T]{})
	hole := len(entries) - 1
	for ; hole > 0 && key < entries[(hole-1)/2].key; hole = (hole - 1) / 2 {
		entries[hole] = entries[(hole-1)/2]
	}
	entries[hole], *h = keyed[T]{key, item}, entries
}

func (h *minHeap[T]) take() T {
	entries, last := *h, len(*h)-1
	item, moved := entries[0].item, entries[last]
	if last == 0 {
		*h = emptied(entries)
		return item
	}
	hole := 0
	for child := 1; child < last; hole, child = child, 2*child+1 {
		if child+1 < last && entries[child+1].key < entries[child].key {
			child++
		}
		if moved.key <= entries[child].key {
			break
		}
		entries[hole] = entries[child]
	}
	entries[hole], entries[last], *h = moved, keyed[T]{}, entries[:last]
	return item
}
