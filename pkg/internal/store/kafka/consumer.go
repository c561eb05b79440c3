package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

const (
	// sessionTimeout is how long a crashed process keeps its partitions.
	sessionTimeout = 10 * time.Second
	// HandoverTimeout covers a slow request, and a second that a quick endpoint began just before the first ended.
	HandoverTimeout = 2*policy.MaxTimeout + 10*time.Second
	leaveTimeout    = 5 * time.Second
)

// Partitions lists partition numbers by topic.
type Partitions = map[string][]int32

// Group describes a role's membership of a consumer group.
type Group struct {
	Name   string
	Topics []string
	// Serial keeps a rebalance from coming between a poll and the next one, so that the
	// functions below never run beside the handling of records.
	Serial bool
	// FetchWait is how long a broker may hold a fetch that finds nothing, if not half a second.
	// A resumed or newly assigned partition waits for the fetch in flight.
	FetchWait time.Duration
	// Assigned, Revoked and Lost may be nil.
	Assigned, Revoked, Lost func(Partitions)
	// Position replaces the group's committed offsets as the place to start, if it is not nil.
	Position func(partition int32) int64
}

// Consumer reads committed records as a member of a group. It commits only what is marked.
type Consumer struct {
	*kgo.Client
	// FetchWait is the group's, or longer if records must be read from tiered storage.
	FetchWait time.Duration

	admin  *kadm.Client
	cancel context.CancelFunc
}

// Consumer joins a group. The caller calls Leave.
func (c Cluster) Consumer(group Group) (*Consumer, error) {
	admin, err := c.Admin()
	if err != nil {
		return nil, err
	}
	notify := func(listener func(Partitions), partitions Partitions) {
		if listener != nil {
			listener(partitions)
		}
	}
	ctx, cancel := context.WithCancel(context.Background())
	fetchWait := PollWait(ctx, admin, cmp.Or(group.FetchWait, 500*time.Millisecond), group.Topics...)
	options := []kgo.Opt{
		kgo.WithContext(ctx),
		Recycling(),
		kgo.ConsumerGroup(c.Prefix.Group(group.Name)),
		kgo.ConsumeTopics(group.Topics...),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()),
		// Markers are kept so that their offsets can be committed, and lag can reach zero.
		kgo.KeepControlRecords(),
		// An offset that is out of range must be an error, where kgo would skip ahead.
		// Without AtStart a new group would begin at the end, whatever kgo's documentation says.
		kgo.ConsumeResetOffset(kgo.NoResetOffset().AtStart()),
		kgo.FetchMaxWait(fetchWait),
		kgo.FetchMaxBytes(4 << 20),
		kgo.FetchMaxPartitionBytes(256 << 10),
		kgo.SessionTimeout(sessionTimeout),
		kgo.HeartbeatInterval(time.Second),
		kgo.RebalanceTimeout(HandoverTimeout + 10*time.Second),
		kgo.AutoCommitMarks(),
		kgo.AutoCommitInterval(time.Second),
		kgo.OnPartitionsAssigned(func(_ context.Context, _ *kgo.Client, assigned Partitions) { notify(group.Assigned, assigned) }),
		kgo.OnPartitionsLost(func(_ context.Context, _ *kgo.Client, lost Partitions) { notify(group.Lost, lost) }),
		kgo.OnPartitionsRevoked(func(ctx context.Context, client *kgo.Client, revoked Partitions) {
			notify(group.Revoked, revoked)
			ctx, cancel := context.WithTimeout(ctx, leaveTimeout)
			defer cancel()
			if err := client.CommitMarkedOffsets(ctx); err != nil {
				c.Logger.Warn("could not commit offsets; the next owner will read some records again", zap.String("group", group.Name), zap.Error(err))
			}
		}),
		kgo.AdjustFetchOffsetsFn(func(ctx context.Context, offsets map[string]map[int32]kgo.Offset) (map[string]map[int32]kgo.Offset, error) {
			return offsets, c.place(ctx, admin, group, offsets)
		}),
	}
	if group.Serial {
		options = append(options, kgo.BlockRebalanceOnPoll())
	}
	client, err := c.Client(options...)
	if err != nil {
		cancel()
		admin.Close()
		return nil, err
	}
	return &Consumer{Client: client, FetchWait: fetchWait, admin: admin, cancel: cancel}, nil
}

// place moves each starting offset inside its log, and reports the records that this passes over.
func (c Cluster) place(ctx context.Context, admin *kadm.Client, group Group, offsets map[string]map[int32]kgo.Offset) error {
	topics := slices.Collect(maps.Keys(offsets))
	if len(topics) == 0 {
		return nil
	}
	starts, errStarts := admin.ListStartOffsets(ctx, topics...)
	ends, errEnds := admin.ListEndOffsets(ctx, topics...)
	if err := errors.Join(Partial(errStarts), Partial(errEnds)); err != nil {
		return err
	}
	for topic, partitions := range offsets {
		for partition, committed := range partitions {
			start, startKnown := starts.Lookup(topic, partition)
			end, endKnown := ends.Lookup(topic, partition)
			wanted := committed.EpochOffset().Offset
			if group.Position != nil {
				wanted = group.Position(partition)
			}
			log := c.Logger.With(zap.String("topic", topic), zap.Int32("partition", partition), zap.Int64("offset", wanted))
			switch {
			case wanted < 0:
				continue
			case wanted == 0 && group.Position != nil && committed.EpochOffset().Offset > 0:
				// Starting from nothing would send the whole topic again.
				return fmt.Errorf("the ledger of %s partition %d is gone from Redis: run `waybill restore FILE`, which rebuilds it", topic, partition)
			case !startKnown || !endKnown || start.Err != nil || end.Err != nil:
				// It has no leader now. A fetch finds out later whether the offset is in range.
			case wanted < start.Offset:
				log.Error("Kafka removed records before they were read; raise the topic's retention", zap.Int64("records", start.Offset-wanted))
				c.OnLoss(start.Offset - wanted)
				wanted = start.Offset
			case wanted > end.Offset && group.Position != nil:
				return fmt.Errorf("%s partition %d ends at offset %d, before the ledger's position %d: Kafka has lost acknowledged records",
					topic, partition, end.Offset, wanted)
			case wanted > end.Offset:
				log.Error("the topic ends before the group's offset, so it was truncated or recreated; reading it from its start")
				wanted = start.Offset
			case group.Position == nil:
				continue
			}
			partitions[partition] = kgo.NewOffset().At(wanted).WithEpoch(-1)
		}
	}
	return nil
}

// Poll lets a rebalance go ahead, and waits for at most limit records. It returns none when ctx ends.
func (c *Consumer) Poll(ctx context.Context, limit int) (kgo.Fetches, error) {
	c.AllowRebalance()
	fetches := c.PollRecords(ctx, limit)
	if err := FetchError(ctx, fetches); err != nil {
		return nil, err
	}
	return fetches, nil
}

// FetchError returns the first error of a poll, other than the end of its context.
func FetchError(ctx context.Context, fetches kgo.Fetches) error {
	for _, failure := range fetches.Errors() {
		if ctx.Err() == nil || !errors.Is(failure.Err, ctx.Err()) {
			return fmt.Errorf("reading from Kafka: %s: %w", failure.Topic, failure.Err)
		}
	}
	return nil
}

// Leave commits what is marked and leaves the group. It gives up if Kafka does not answer.
func (c *Consumer) Leave() {
	defer c.cancel()
	defer time.AfterFunc(leaveTimeout, c.cancel).Stop()
	c.CloseAllowingRebalance()
	c.admin.Close()
}

// Rewind commits an earlier offset for a partition that the consumer has. The caller then leaves, and reads from there when it joins again.
func (c *Consumer) Rewind(ctx context.Context, topic string, partition int32, offset int64) (err error) {
	offsets := map[string]map[int32]kgo.EpochOffset{topic: {partition: {Epoch: -1, Offset: offset}}}
	// This forgets what was marked, which Leave would commit over it.
	c.SetOffsets(offsets)
	c.CommitOffsetsSync(ctx, offsets, func(_ *kgo.Client, _ *kmsg.OffsetCommitRequest, response *kmsg.OffsetCommitResponse, failure error) {
		err = failure
		if failure == nil && len(response.Topics) == 1 && len(response.Topics[0].Partitions) == 1 {
			err = kerr.ErrorForCode(response.Topics[0].Partitions[0].ErrorCode)
		}
	})
	return err
}
