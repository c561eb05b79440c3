package fanout

import (
	"context"
	"time"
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
	now := time.Now()
	output := &buffer{producer: m.producer, prefix: m.Cluster.Prefix, metrics: m.Metrics, now: now}
	router := Router{Registry: m.Registry, Dedupe: m.Dedupe, Output: output, Observer: m.report}
	if held != nil {
		output.producer, router.Yield = held, held.pass
	}
	if now.After(m.carryoverEnds) {
		m.carryover.Store(nil)
	}
	if carryover := m.carryover.Load(); carryover != nil {
		router.Carryover = *carryover
	}
	for _, each := range portions {
		if err := m.anchors.check(ctx, each); err != nil {
			return err
		}
		router.WithoutTopicIDs = router.WithoutTopicIDs || each.topicID == noTopicID
	}
	return router.Route(ctx, reader{Role: m.Role, output: output, shared: held == nil}.parts(ctx, portions), now)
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
	for _, each := range portions {
		if each.handled > 0 {
			m.consumer.MarkCommitRecords(each.records[each.handled-1])
		}
	}
	m.backlog.finish(portions)
	return nil
}
