package fanout

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

const (
	// fetchWait is short, since a partition that is resumed waits for the fetch in flight. What is left in its queue lasts about as long.
	fetchWait = 100 * time.Millisecond
	// wholeFetch polls all that kgo has, which is in memory anyway.
	wholeFetch = 0
)

// membership is a session's stay in the consumer group. It has these goroutines:
//
//	poll         fills the backlog, and lets rebalances happen
//	runShared    runs the shared rounds
//	runOwn       runs one round of one partition; there is at most one for each
//	runDeferred  runs one round of one partition's line; there is at most one for each
//	runLookUp    gets the schemas that one partition waits for; there is at most one for each
type membership struct {
	*session
	consumer *kafka.Consumer
	backlog  *backlog
}

// consume is one membership. It returns nil when an input has come or gone, since a member cannot change its topics.
func (s *session) consume(ctx context.Context, inputs *inputWatch) (err error) {
	graceful, cancel := wait.WithGrace(ctx, stopGrace)
	defer cancel()
	rounds, working := errgroup.WithContext(graceful)
	m := &membership{session: s}
	m.backlog = newBacklog(func(waiting *queue, kind roundKind) {
		rounds.Go(func() error { return m.run(working, waiting, kind) })
	}, func(input dedupe.Input, next kgo.EpochOffset) {
		m.consumer.MarkCommitOffsets(map[string]map[int32]kgo.EpochOffset{input.Topic: {input.Partition: next}})
	})
	m.consumer, err = s.Cluster.Consumer(kafka.Group{
		Name: names.FanoutGroup, Topics: append(inputs.present(), s.Cluster.Prefix.Topic(names.Events)), Serial: true, FetchWait: fetchWait,
		Assigned: func(kafka.Partitions) { m.backlog.doubtAnchors() }, Revoked: m.backlog.revoke, Lost: m.backlog.revoke,
	})
	if err != nil {
		return err
	}
	defer m.consumer.Leave()
	// Where fetches must wait for tiered storage, a pause would idle a busy partition for seconds.
	m.backlog.fetcher, m.backlog.slowToResume = m.consumer, m.consumer.FetchWait != fetchWait

	polling, stopPolling := context.WithCancel(ctx)
	defer stopPolling()
	context.AfterFunc(working, stopPolling)
	context.AfterFunc(polling, m.backlog.close)
	rounds.Go(func() error { return m.runShared(working) })
	errPoll := m.poll(polling, inputs)
	if errPoll != nil {
		// The failure is not to wait behind a round that Kafka does not answer.
		defer time.AfterFunc(stopGrace, cancel).Stop()
	}
	m.backlog.close()
	err = rounds.Wait()
	if lost, found := errors.AsType[*lostAnchor](err); found {
		// A poll that ends at once keeps rebalances away from here on.
		stopPolling()
		if _, errHold := m.consumer.Poll(polling, wholeFetch); errHold == nil && m.backlog.holds(lost.queue) {
			return s.anchors.startOver(graceful, m.consumer, lost)
		}
	}
	return errors.Join(errPoll, err)
}

func (m *membership) run(ctx context.Context, waiting *queue, kind roundKind) error {
	switch kind {
	case deferredRound:
		return m.runDeferred(ctx, waiting)
	case lookUpRound:
		m.runLookUp(waiting)
		return nil
	default:
		return m.runOwn(ctx, waiting)
	}
}

// poll returns nil when ctx ends, the backlog is closed or the inputs change.
func (m *membership) poll(ctx context.Context, inputs *inputWatch) error {
	for m.backlog.awaitRoom() {
		waiting, cancel := context.WithTimeout(ctx, inputsInterval)
		fetches, err := m.consumer.Poll(waiting, wholeFetch)
		cancel()
		if err != nil || ctx.Err() != nil {
			return err
		}
		m.backlog.add(fetches, time.Now())
		// The next poll would allow it too, but room for that can be as far away as the Schema Registry.
		m.consumer.AllowRebalance()
		// While Kafka does not answer, the inputs are taken to be as they were.
		if changed, _ := inputs.refresh(ctx); changed {
			break
		}
	}
	return nil
}
