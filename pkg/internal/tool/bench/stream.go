package bench

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// stallAfter ends a run in which nothing arrives.
const stallAfter = 60 * time.Second

// stream is a workload as the receiver sees it.
type stream struct {
	workload
	// delay is how long the receiver takes to answer, unless released is closed. Both are set before the first request.
	delay    time.Duration
	released chan struct{}

	mutex sync.Mutex
	// steps has the number of each document's events that have arrived.
	steps   []int
	arrived int
	// arrivals has the times of the events that it has room for.
	arrivals []time.Time
	problem  error
	goal     int
	reached  chan struct{}
}

func (s *stream) fail(problem error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.problem = problem
}

func (s *stream) arrive(event int) (repeat bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	switch document, step := s.document(event), event/s.documents; step {
	case s.steps[document] - 1:
		return true
	case s.steps[document]:
		s.steps[document]++
		if event < len(s.arrivals) {
			s.arrivals[event] = time.Now()
		}
		s.arrived++
		if s.arrived == s.goal {
			close(s.reached)
		}
	default:
		s.problem = fmt.Errorf("document %d got step %d where %d was due", document, step, s.steps[document])
	}
	return false
}

func (s *stream) state() (arrived int, problem error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.arrived, s.problem
}

// await returns when the events before end have all arrived.
func (s *stream) await(ctx context.Context, end int) error {
	s.mutex.Lock()
	reached := make(chan struct{})
	s.goal, s.reached = end, reached
	s.mutex.Unlock()
	for before, progressed := 0, time.Now(); ; {
		switch arrived, problem := s.state(); {
		case problem != nil || arrived >= end:
			return problem
		case arrived > before:
			before, progressed = arrived, time.Now()
		case time.Since(progressed) > stallAfter:
			return fmt.Errorf("only %d of %d deliveries arrived, and none for %s", arrived, end, stallAfter)
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-reached:
		case <-time.After(time.Second):
		}
	}
}

// sender sends a workload's events from first up to end.
type sender func(ctx context.Context, load workload, first, end int) error

// timed returns the time from the first send to the last arrival.
func (s *stream) timed(ctx context.Context, send sender, first, end int) (time.Duration, error) {
	started := time.Now()
	err := send(ctx, s.workload, first, end)
	if err == nil {
		err = s.await(ctx, end)
	}
	return time.Since(started), err
}

// rate sends some events untimed, to open the connections and let Kafka's JVM compile, and then times more.
func (s *stream) rate(ctx context.Context, send sender, warming, events int) (float64, error) {
	if _, err := s.timed(ctx, send, 0, warming); err != nil {
		return 0, err
	}
	elapsed, err := s.timed(ctx, send, warming, warming+events)
	return float64(events) / elapsed.Seconds(), err
}
