// Package fair shares something scarce among callers who do not trust each other. Each has a key, such as a partner's id.
package fair

import (
	"container/list"
	"context"
	"sync"
)

// Semaphore admits a limited number of holders. Keys that wait take turns, so a key with a thousand
// waiters delays another key by one holder. It is safe for concurrent use, and remembers no idle key.
type Semaphore struct {
	capacity, perKey int

	mutex sync.Mutex
	held  int
	keys  map[string]*keyState
	// turns has each *keyState that has a waiter and holds less than perKey.
	turns list.List
}

type keyState struct {
	held int
	// waiters has a channel for each, oldest first. Closing it admits the waiter.
	waiters list.List
	// turn is its place in Semaphore.turns, or nil.
	turn *list.Element
}

// NewSemaphore admits capacity holders in all, and perKey of them for one key.
func NewSemaphore(capacity, perKey int) *Semaphore {
	return &Semaphore{capacity: capacity, perKey: perKey, keys: map[string]*keyState{}}
}

// TryAcquire is Acquire for a caller who will not wait.
func (s *Semaphore) TryAcquire(key string) bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.takeIfFree(key)
}

// Acquire waits for the key's turn. Unless it returns ctx's error, the caller must call Release.
func (s *Semaphore) Acquire(ctx context.Context, key string) error {
	s.mutex.Lock()
	if s.takeIfFree(key) {
		s.mutex.Unlock()
		return nil
	}
	state, admitted := s.stateOf(key), make(chan struct{})
	place := state.waiters.PushBack(admitted)
	s.update(state)
	s.mutex.Unlock()

	select {
	case <-admitted:
		return nil
	case <-ctx.Done():
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	select {
	case <-admitted:
		return nil
	default:
	}
	state.waiters.Remove(place)
	s.update(state)
	s.forgetIfIdle(key, state)
	return ctx.Err()
}

// Release gives back what Acquire or TryAcquire gave.
func (s *Semaphore) Release(key string) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	state := s.keys[key]
	state.held--
	s.held--
	s.update(state)
	s.forgetIfIdle(key, state)
	if s.turns.Len() == 0 {
		return
	}
	next := s.turns.Remove(s.turns.Front()).(*keyState)
	next.turn = nil
	next.held++
	s.held++
	close(next.waiters.Remove(next.waiters.Front()).(chan struct{}))
	s.update(next)
}

// takeIfFree overtakes nobody: while there is room, only keys that hold their whole share have waiters.
func (s *Semaphore) takeIfFree(key string) bool {
	if state := s.keys[key]; s.held >= s.capacity || state != nil && state.held >= s.perKey {
		return false
	}
	s.stateOf(key).held++
	s.held++
	return true
}

func (s *Semaphore) stateOf(key string) *keyState {
	if s.keys[key] == nil {
		s.keys[key] = &keyState{}
	}
	return s.keys[key]
}

// update puts a key at the end of the turns, or takes it out, after its counts have changed.
func (s *Semaphore) update(state *keyState) {
	switch wantsTurn := state.waiters.Len() > 0 && state.held < s.perKey; {
	case wantsTurn && state.turn == nil:
		state.turn = s.turns.PushBack(state)
	case !wantsTurn && state.turn != nil:
		s.turns.Remove(state.turn)
		state.turn = nil
	}
}

func (s *Semaphore) forgetIfIdle(key string, state *keyState) {
	if state.held == 0 && state.waiters.Len() == 0 {
		delete(s.keys, key)
	}
}
