package core

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestASortedMapAgreesWithAMap(t *testing.T) {
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 0))
		var tree sortedMap[int]
		model, next := map[int64]int{}, int64(0)
		// It grows to three levels and shrinks to nothing, with keys that rise or, for odd seeds, come in any order.
		for step := range 40_000 {
			next += 1 + random.Int64N(3)
			key := next
			if seed%2 == 1 || random.IntN(20) == 0 {
				key = random.Int64N(100_000) - 100
			}
			tree.set(key, step)
			model[key] = step
		}
		keys := slices.Sorted(maps.Keys(model))
		if seed >= 2 {
			random.Shuffle(len(keys), func(first, second int) { keys[first], keys[second] = keys[second], keys[first] })
		}
		for index, key := range keys {
			if index%(len(keys)/5) == 0 || len(model) < 3 {
				compare(t, &tree, model, random)
			}
			tree.remove(key)
			tree.remove(key)
			delete(model, key)
		}
		compare(t, &tree, model, random)
		tree.set(1, 1)
		compare(t, &tree, map[int64]int{1: 1}, random)
	}
}

func compare(t *testing.T, tree *sortedMap[int], model map[int64]int, random *rand.Rand) {
	t.Helper()
	keys := slices.Sorted(maps.Keys(model))
	at := func(index int) (keyed[int], bool) {
		if index < 0 || index >= len(keys) {
			return keyed[int]{}, false
		}
		return keyed[int]{model[keys[index]], keys[index]}, true
	}
	check := func(what string, index int) func(keyed[int], bool) {
		return func(got keyed[int], found bool) {
			if want, exists := at(index); got != want || found != exists {
				t.Fatalf("%s: got %v, %t, want %v, %t", what, got, found, want, exists)
			}
		}
	}
	visited := 0
	tree.ascend(math.MinInt64, func(each keyed[int]) bool {
		check("ascend", visited)(each, true)
		visited++
		return true
	})
	if visited != len(keys) || tree.length != len(keys) {
		t.Fatalf("%d entries and a length of %d, want %d", visited, tree.length, len(keys))
	}
	check("first", 0)(tree.first())
	check("last", len(keys)-1)(tree.last())
	for range 500 {
		key := random.Int64N(101_000) - 500
		index, exists := slices.BinarySearch(keys, key)
		if item, found := tree.get(key); found != exists || item != model[key] {
			t.Fatalf("get(%d) = %d, %t", key, item, found)
		}
		check("ceiling", index)(tree.ceiling(key))
		if !exists {
			index--
		}
		check("floor", index)(tree.floor(key))
	}
}
