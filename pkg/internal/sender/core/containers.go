package core

import "container/heap"

// queue is first in, first out.
type queue[T any] struct {
	items []T
}

func (q *queue[T]) length() int { return len(q.items) }
func (q *queue[T]) first() T    { return q.items[0] }
func (q *queue[T]) push(item T) { q.items = append(q.items, item) }

func (q *queue[T]) pop() T {
	item := q.items[0]
	clear(q.items[:1])
	q.items = q.items[1:]
	return item
}

// minHeap has its lowest key at index 0. Its entries may be outdated: whoever takes one checks it.
type minHeap[T any] []keyed[T]

type keyed[T any] struct {
	key  int64
	item T
}

// add and take go through heap.Fix, which unlike heap.Push and heap.Pop allocates nothing.
func (h *minHeap[T]) add(key int64, item T) {
	*h = append(*h, keyed[T]{key, item})
	heap.Fix(h, len(*h)-1)
}

func (h *minHeap[T]) take() T {
	item, last := (*h)[0].item, len(*h)-1
	(*h)[0], (*h)[last] = (*h)[last], keyed[T]{}
	if *h = (*h)[:last]; last > 0 {
		heap.Fix(h, 0)
	} else if cap(*h) > 64 {
		*h = nil
	}
	return item
}

func (h *minHeap[T]) Len() int           { return len(*h) }
func (h *minHeap[T]) Less(i, j int) bool { return (*h)[i].key < (*h)[j].key }
func (h *minHeap[T]) Swap(i, j int)      { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *minHeap[T]) Push(item any)      { *h = append(*h, item.(keyed[T])) }

func (h *minHeap[T]) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
