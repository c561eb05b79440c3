package history

import (
	"sync"
	"sync/atomic"
)

// sharedEnds asks Kafka where the logs end, one question at a time, however many requests want to know. The zero value is ready.
type sharedEnds struct {
	// asked counts the questions that have begun.
	asked atomic.Uint64
	// mutex is held during a question, and guards its answer.
	mutex sync.Mutex
	ends  map[Log]int64
	err   error
}

// get returns the answer to a question that began after the call. One that was under way could miss the caller's own write.
// Callers share the map, and must not change it.
func (s *sharedEnds) get(ask func() (map[Log]int64, error)) (map[Log]int64, error) {
	before := s.asked.Load()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.asked.Load() == before {
		s.asked.Add(1)
		s.ends, s.err = ask()
	}
	return s.ends, s.err
}
