package history

import (
	"bytes"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// writes gathers changes to distinct keys, to give them to Pebble in order. Its memtable
// then goes on from the last key, where it would otherwise search from the top for each.
type writes struct {
	bytes   []byte
	entries []entry
}

// entry is a key and then a value in writes.bytes.
type entry struct {
	start, middle, end int
	remove             bool
}

func (w *writes) set(key, value []byte) {
	start := len(w.bytes)
	w.bytes = append(append(w.bytes, key...), value...)
	w.entries = append(w.entries, entry{start: start, middle: start + len(key), end: len(w.bytes)})
}

func (w *writes) remove(key []byte) {
	w.set(key, nil)
	w.entries[len(w.entries)-1].remove = true
}

// flush keeps its memory for the next time.
func (w *writes) flush(batch *pebble.Batch) (err error) {
	key := func(of entry) []byte { return w.bytes[of.start:of.middle] }
	slices.SortFunc(w.entries, func(first, second entry) int { return bytes.Compare(key(first), key(second)) })
	for _, each := range w.entries {
		if err != nil {
			break
		}
		if each.remove {
			err = batch.Delete(key(each), nil)
		} else {
			err = batch.Set(key(each), w.bytes[each.middle:each.end], nil)
		}
	}
	w.bytes, w.entries = w.bytes[:0], w.entries[:0]
	return err
}
