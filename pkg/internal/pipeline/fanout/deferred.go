package fanout

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

// errLetGo ends a deferred round between two writes. The partition's next owner writes its events again, and the sender drops the repeats.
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
	if err := d.takeTurn(d.portion.due[0].partnerID); err != nil {
		return err
	}
	if err := d.fetch(ctx); err != nil {
		return err
	}
	var router Router
	router, d.output = d.newRouter(&d.held, maxDeferredBytes)
	router.Yield = func(_ context.Context, partnerID string) error {
		d.rest(d.output.copySteps)
		return d.takeTurn(partnerID)
	}
	read := reader{Role: d.Role, output: d.output, kind: deferredRound}
	if err := router.RouteDeferred(ctx, read.parts(ctx, []*portion{d.portion}), d.output.now); err != nil {
		return err
	}
	d.rest(d.portion.steps)
	return nil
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

// fetch gives the portion the records of as many of its events as one fetch brings. If the first is gone, or is another
// record now, the role starts again from the committed offset. It then reports what retention took, or finds the log changed.
func (d *deferredWork) fetch(ctx context.Context) error {
	read, first := d.portion, d.portion.due[0].Offset
	ctx, cancel := context.WithTimeout(ctx, kafka.RemoteWait+inputsInterval)
	defer cancel()
	found, err := kafka.FetchRaw(ctx, d.anchors.client, read.Topic, read.Partition, first, first)
	if err != nil {
		return fmt.Errorf("reading a deferred event again: %w", err)
	}
	for _, each := range found.Records {
		if next := len(read.records); next < len(read.due) && each.Offset == read.due[next].Offset && fingerprint(each) == read.due[next].fingerprint {
			read.records = append(read.records, each)
		}
	}
	if len(read.records) == 0 {
		return fmt.Errorf("%s partition %d no longer has the deferred event at offset %d", read.Topic, read.Partition, first)
	}
	return nil
}
