package fanout

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

// A fetch of deferred events that fails is tried again after fetchPause, for up to fetchPatience.
const fetchPause, fetchPatience = 250 * time.Millisecond, 30 * time.Second

// errLetGo ends a deferred round between two writes. The partition's next owner writes its events again, and the sender drops the repeats.
// The round takes its marks back first, since that owner may read under another source id.
var errLetGo = errors.New("the process is letting go of the partition")

// runDeferred runs one round for the oldest events of a queue's line.
func (m *membership) runDeferred(ctx context.Context, waiting *queue) error {
	round := &deferredWork{membership: m, portion: waiting.line.duePortion(waiting), held: turn{turns: m.deferredTurns}}
	err := round.run(ctx)
	written := round.portion.handled
	if err != nil {
		written = 0
	}
	if errors.Is(err, errLetGo) {
		err = nil
	}
	if err != nil {
		m.backlog.close()
	}
	m.backlog.finishDeferred(waiting, written)
	return err
}

// deferredWork is one deferred round.
type deferredWork struct {
	*membership
	portion *portion
	held    turn
	output  *buffer
	// paid is the steps that it has rested for.
	paid int
}

func (d *deferredWork) run(ctx context.Context) error {
	if err := d.memory.check(ctx); err != nil {
		return err
	}
	if err := d.fetchInTurn(ctx); err != nil {
		return err
	}
	if err := d.awaitSchemas(); err != nil {
		return err
	}
	var router Router
	router, d.output = d.newRouter(&d.held, maxDeferredBytes)
	router.Yield = func(_ context.Context, partnerID string) error {
		d.rest(d.output.copySteps)
		return d.takeTurn(partnerID)
	}
	read := reader{Role: d.Role, output: d.output, kind: deferredRound}
	if err := router.RouteDeferred(ctx, read.parts([]*portion{d.portion}), d.output.now); err != nil {
		return err
	}
	d.rest(d.portion.steps)
	return nil
}

// awaitSchemas is for those that have left the cache since the events were first read. It waits without the turn.
func (d *deferredWork) awaitSchemas() error {
	read, decoder := d.portion, d.newDecoder()
	if decoder.Ready(read.records[0], nil) {
		// This keeps them, should they leave the cache now.
		read.lookedUp = lookedUp{decoder.Writers(), read.records[0].Offset + 1}
		return nil
	}
	d.held.end()
	found, answered := d.lookUp(read.queue.held, read.records, func() {})
	if !answered {
		return errLetGo
	}
	read.lookedUp = found
	return d.takeTurn(read.due[0].partnerID)
}

func (d *deferredWork) takeTurn(partnerID string) error {
	held := d.portion.queue.held
	if held.Err() != nil || d.held.take(held, partnerID) != nil {
		return errLetGo
	}
	return nil
}

// rest ends the turn, and waits for the part of the round's steps so far that it has not waited for.
func (d *deferredWork) rest(steps int) {
	d.held.end()
	if pause := d.pace.restAfter(time.Now(), max(steps-d.paid, 0)); pause > 0 {
		wait.For(d.portion.queue.held, pause)
	}
	d.paid = max(d.paid, steps)
}

// fetchInTurn returns with the turn. It waits out an election of the partition's leader, without the turn.
func (d *deferredWork) fetchInTurn(ctx context.Context) error {
	read, first := d.portion, d.portion.due[0]
	for began := time.Now(); ; {
		if err := d.takeTurn(first.partnerID); err != nil {
			return err
		}
		fetching, cancel := context.WithTimeout(ctx, kafka.RemoteWait+inputsInterval)
		found, err := kafka.FetchRaw(fetching, d.anchors.client, read.Topic, read.Partition, first.Offset, first.Offset)
		cancel()
		if err == nil {
			return d.match(found.Records)
		}
		if time.Since(began) > fetchPatience {
			return fmt.Errorf("reading a deferred event again: %w", err)
		}
		d.held.end()
		wait.For(read.queue.held, fetchPause)
	}
}

// match gives the portion the records of as many of its events as one fetch has brought. If the first is gone, or is another
// record now, the role starts again from the committed offset. It then reports what retention took, or finds the log changed.
func (d *deferredWork) match(fetched []*kgo.Record) error {
	read, first := d.portion, d.portion.due[0].Offset
	for _, each := range fetched {
		if next := len(read.records); next < len(read.due) && each.Offset == read.due[next].Offset && fingerprint(each) == read.due[next].fingerprint {
			read.records = append(read.records, each)
		}
	}
	if len(read.records) == 0 {
		return fmt.Errorf("%s partition %d no longer has the deferred event at offset %d", read.Topic, read.Partition, first)
	}
	return nil
}
