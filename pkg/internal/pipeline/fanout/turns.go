package fanout

import (
	"context"
	"runtime"

	"github.com/waybill-hq/waybill/pkg/internal/base/fair"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

const (
	maxTurns = 4
	// newRounds takes the turns of all rounds that have yet to read their events. No partner has this id.
	newRounds = ""
)

// turns admits the rounds of single partitions. They get half of the cores, and producers of their own,
// so that their megabytes are never ahead of a shared round's records on a connection.
type turns struct {
	admission *fair.Semaphore
	// idle has a producer for each turn that is free.
	idle chan *kafka.Producer
	all  []*kafka.Producer
}

// newTurns returns turns that the caller closes.
func newTurns(cluster kafka.Cluster) (*turns, error) {
	count := min(max(runtime.GOMAXPROCS(0)/2, 1), maxTurns)
	made := &turns{admission: fair.NewSemaphore(count, count), idle: make(chan *kafka.Producer, count)}
	for range count {
		producer, err := cluster.Producer()
		if err != nil {
			made.close()
			return nil, err
		}
		made.all = append(made.all, producer)
		made.idle <- producer
	}
	return made, nil
}

func (t *turns) close() {
	for _, producer := range t.all {
		producer.Close()
	}
}

// turn is one round's hold on a producer. A round that fails never ends its turn, since the producer must not be used again.
type turn struct {
	*kafka.Producer
	turns     *turns
	partnerID string
}

func (t *turn) take(ctx context.Context, partnerID string) error {
	if err := t.turns.admission.Acquire(ctx, partnerID); err != nil {
		return err
	}
	t.Producer, t.partnerID = <-t.turns.idle, partnerID
	return nil
}

// end needs Kafka to have acknowledged all that was written.
func (t *turn) end() {
	t.turns.idle <- t.Producer
	t.Producer = nil
	t.turns.admission.Release(t.partnerID)
}

// pass lets the others go first. A partner whose events fill several partitions has one place in the line.
func (t *turn) pass(ctx context.Context, partnerID string) error {
	t.end()
	return t.take(ctx, partnerID)
}
