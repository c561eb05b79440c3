package fanout

import (
	"context"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// runShared runs the shared rounds, one after another, until the backlog is closed.
func (m *membership) runShared(ctx context.Context) error {
	for {
		portions := m.backlog.beginShared()
		if len(portions) == 0 {
			return nil
		}
		if err := m.conclude(ctx, portions, m.route(ctx, portions, nil)); err != nil {
			return err
		}
	}
}

// runOwn runs one round for a queue alone.
func (m *membership) runOwn(ctx context.Context, waiting *queue) error {
	held := &turn{turns: m.turns}
	if err := held.take(ctx, newRounds); err != nil {
		return err
	}
	portions := m.backlog.beginOwn(waiting)
	if len(portions) == 0 {
		held.end()
		return nil
	}
	err := m.route(ctx, portions, held)
	if err == nil {
		held.end()
	}
	return m.conclude(ctx, portions, err)
}

// route returns when Kafka has all that comes of the records that fit in the round. A shared round has no turn.
func (m *membership) route(ctx context.Context, portions []*portion, held *turn) error {
	if err := m.memory.check(ctx); err != nil {
		return err
	}
	router, output := m.newRouter(m.producer, maxBufferBytes)
	read := reader{Role: m.Role, output: output, kind: sharedRound}
	if held != nil {
		output.producer, router.Yield, read.kind = held, held.pass, ownRound
	}
	for _, each := range portions {
		if err := m.anchors.check(ctx, each); err != nil {
			return err
		}
		router.WithoutTopicIDs = router.WithoutTopicIDs || each.topicID == noTopicID
	}
	err := router.Route(ctx, read.parts(portions), output.now)
	if output.copies > 0 {
		m.pace.giveWay(time.Now())
	}
	return err
}

func (m *membership) newRouter(writer producer, bufferBytes int) (Router, *buffer) {
	output := &buffer{producer: writer, limit: bufferBytes, prefix: m.Cluster.Prefix, metrics: m.Metrics, now: time.Now()}
	router := Router{Registry: m.Registry, Dedupe: m.Dedupe, Output: output, Observer: m.report, NewStream: delivery.NewStream}
	if output.now.After(m.carryoverEnds) {
		m.carryover.Store(nil)
	}
	if carryover := m.carryover.Load(); carryover != nil {
		router.Carryover = *carryover
	}
	return router, output
}

// conclude marks a round's offsets for the next commit, unless it has failed, and gives its queues back.
func (m *membership) conclude(ctx context.Context, portions []*portion, err error) error {
	if err == nil {
		err = m.anchors.advance(ctx, portions)
	}
	if err != nil {
		m.backlog.fail(portions)
		return err
	}
	m.backlog.finish(portions)
	return nil
}
