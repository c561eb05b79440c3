package core

import (
	"math"
	"slices"
)

// nodeSize is the most entries or children of a node.
const nodeSize = 128

// sortedMap is a B+ tree. No operation on it takes long, however large it is, and a walk can stop at a key and go on from there later.
//
// It is our own for the sake of memory. Keys mostly arrive in rising order, and then fill its
// leaves to the brim, where a general tree leaves them half empty. The zero value is empty.
type sortedMap[T any] struct {
	root   *node[T]
	length int
}

// sortedSet has keys alone.
type sortedSet = sortedMap[struct{}]

// keyed has its key last, so that an empty item takes no room.
type keyed[T any] struct {
	item T
	key  int64
}

// node is a leaf, with entries, or else has children. A child's key is the least that belongs under it, but that of the first child means nothing.
// Only the root may be empty.
type node[T any] struct {
	entries  []keyed[T]
	children []keyed[*node[T]]
}

func (m *sortedMap[T]) get(key int64) (item T, found bool) {
	if m.length == 0 {
		return item, false
	}
	leaf := m.root
	for leaf.children != nil {
		leaf = leaf.children[leaf.childFor(key)].item
	}
	if index, found := search(leaf.entries, key); found {
		return leaf.entries[index].item, true
	}
	return item, false
}

// ceiling returns the entry with the least key from the given one on.
func (m *sortedMap[T]) ceiling(key int64) (next keyed[T], found bool) {
	m.ascend(key, func(first keyed[T]) bool {
		next, found = first, true
		return false
	})
	return next, found
}

// floor returns the entry with the greatest key up to the given one.
func (m *sortedMap[T]) floor(key int64) (keyed[T], bool) {
	if m.length == 0 {
		return keyed[T]{}, false
	}
	return m.root.floor(key)
}

func (m *sortedMap[T]) first() (keyed[T], bool) {
	if m.length == 0 {
		return keyed[T]{}, false
	}
	leaf := m.root
	for leaf.children != nil {
		leaf = leaf.children[0].item
	}
	return leaf.entries[0], true
}

func (m *sortedMap[T]) last() (keyed[T], bool) { return m.floor(math.MaxInt64) }

// ascend visits the entries from a key on, until visit returns false. The map must not change meanwhile.
func (m *sortedMap[T]) ascend(from int64, visit func(keyed[T]) bool) {
	if m.length > 0 {
		m.root.ascend(from, visit)
	}
}

func (m *sortedMap[T]) set(key int64, item T) {
	if m.root == nil {
		m.root = &node[T]{}
	}
	added, sibling := m.root.set(keyed[T]{item, key}, true)
	if added {
		m.length++
	}
	if sibling.item != nil {
		m.root = &node[T]{children: []keyed[*node[T]]{{item: m.root}, sibling}}
	}
}

// add is set for a sortedSet.
func (m *sortedMap[T]) add(key int64) {
	var none T
	m.set(key, none)
}

func (m *sortedMap[T]) remove(key int64) {
	if m.length == 0 || !m.root.remove(key, true) {
		return
	}
	m.length--
	for len(m.root.children) == 1 {
		m.root = m.root.children[0].item
	}
}

// search returns where a key is, or else where it belongs.
func search[T any](entries []keyed[T], key int64) (index int, found bool) {
	low, high := 0, len(entries)
	// Most keys are the newest or the oldest.
	switch {
	case high == 0 || key > entries[high-1].key:
		return high, false
	case key <= entries[0].key:
		return 0, key == entries[0].key
	}
	for low < high {
		if middle := (low + high) / 2; entries[middle].key < key {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, entries[low].key == key
}

func (n *node[T]) childFor(key int64) int {
	index, found := search(n.children[1:], key)
	if found {
		index++
	}
	return index
}

func (n *node[T]) ascend(from int64, visit func(keyed[T]) bool) (more bool) {
	if n.children != nil {
		for _, child := range n.children[n.childFor(from):] {
			if !child.item.ascend(from, visit) {
				return false
			}
		}
		return true
	}
	index, _ := search(n.entries, from)
	for _, entry := range n.entries[index:] {
		if !visit(entry) {
			return false
		}
	}
	return true
}

func (n *node[T]) floor(key int64) (keyed[T], bool) {
	if n.children != nil {
		for index := n.childFor(key); index >= 0; index-- {
			if entry, found := n.children[index].item.floor(key); found {
				return entry, true
			}
		}
		return keyed[T]{}, false
	}
	index, found := search(n.entries, key)
	if !found {
		index--
	}
	if index < 0 {
		return keyed[T]{}, false
	}
	return n.entries[index], true
}

// set returns the node's new right sibling, if it had to split. last says that the node has the greatest keys of all.
func (n *node[T]) set(entry keyed[T], last bool) (added bool, sibling keyed[*node[T]]) {
	if n.children == nil {
		index, found := search(n.entries, entry.key)
		if found {
			n.entries[index] = entry
			return false, sibling
		}
		if right := insert(&n.entries, index, entry, last); right != nil {
			sibling = keyed[*node[T]]{&node[T]{entries: right}, right[0].key}
		}
		return true, sibling
	}
	index := n.childFor(entry.key)
	added, split := n.children[index].item.set(entry, last && index == len(n.children)-1)
	if split.item == nil {
		return added, sibling
	}
	if right := insert(&n.children, index+1, split, last); right != nil {
		sibling = keyed[*node[T]]{&node[T]{children: right}, right[0].key}
	}
	return added, sibling
}

// insert returns the upper part of a node that was full. The last node is expected to grow, and gets room for that. Others get little.
func insert[T any](entries *[]keyed[T], index int, entry keyed[T], last bool) (right []keyed[T]) {
	left := *entries
	switch count := len(left); {
	case count == nodeSize && index == count && last:
		return append(make([]keyed[T], 0, 8), entry)
	case count == nodeSize:
		all := slices.Concat(left[:index], []keyed[T]{entry}, left[index:])
		*entries = slices.Clone(all[:count/2])
		return slices.Clone(all[count/2:])
	case count == cap(left) && last:
		left = withCapacity(left, 2*count+1)
	case count == cap(left):
		left = withCapacity(left, count+count/8+1)
	}
	*entries = slices.Insert(left, index, entry)
	return nil
}

func withCapacity[T any](entries []T, capacity int) []T {
	return append(make([]T, 0, min(capacity, nodeSize)), entries...)
}

// remove gives memory back as it goes: it drops empty nodes, merges small leaves, and cuts spare room.
func (n *node[T]) remove(key int64, last bool) (removed bool) {
	if n.children == nil {
		index, found := search(n.entries, key)
		if found {
			n.entries = trimmed(slices.Delete(n.entries, index, index+1), last)
		}
		return found
	}
	index := n.childFor(key)
	child := n.children[index].item
	if !child.remove(key, last && index == len(n.children)-1) {
		return false
	}
	switch {
	case len(child.entries)+len(child.children) == 0:
		n.children = slices.Delete(n.children, index, index+1)
	case child.children == nil && !n.mergeLeaves(index):
		n.mergeLeaves(index - 1)
	}
	return true
}

// mergeLeaves joins a child and the next, if they are small enough.
func (n *node[T]) mergeLeaves(index int) (merged bool) {
	if index < 0 || index+1 == len(n.children) {
		return false
	}
	left, right := n.children[index].item, n.children[index+1].item
	if len(left.entries)+len(right.entries) > nodeSize/2 {
		return false
	}
	left.entries = slices.Concat(left.entries, right.entries)
	n.children = slices.Delete(n.children, index+1, index+2)
	return true
}

// trimmed lets the last leaf keep more room, since steady traffic fills and empties it all the time.
func trimmed[T any](entries []T, last bool) []T {
	switch count, capacity := len(entries), cap(entries); {
	case last && capacity > 16 && count < capacity/4:
		return withCapacity(entries, 2*count+1)
	case !last && count < capacity*3/4:
		return withCapacity(entries, count)
	}
	return entries
}
