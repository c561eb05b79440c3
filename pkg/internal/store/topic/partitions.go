package topic

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// watchFor finds a producer whose timestamps are too old to give it away.
const watchFor = time.Second

func (p plan) partitions(ctx context.Context, each subject) (Change, error) {
	have, want := each.found.Partitions, each.partitions
	switch {
	case want < have:
		return each.change(Keep, "", "has %d partitions, not %d; Kafka cannot remove one", have, want), nil
	case !p.MayGrow:
		return each.change(Keep, "Pass --add-partitions to add them, which cannot be undone.", "has %d partitions, not %d", have, want), nil
	case each.name == names.Deliveries && want > p.partitionsAfter(names.Outcomes):
		return each.change(Refuse, fmt.Sprintf("Give %s %d partitions too.", p.Prefix.Topic(names.Outcomes), want),
			"%d partitions are more than its outcomes have, and adding those later would move an endpoint's outcomes out of order", want), nil
	case p.isInput(each):
		use, err := p.inUse(ctx, each.topic)
		if err != nil || use != "" {
			return each.change(Refuse,
				fmt.Sprintf("Stop its producers, wait for %s and until `waybill status` shows no lag for fanout, apply again, and then start them.", duration.Duration(p.Idle)),
				"%s, and %d partitions in place of %d would let a document's later events overtake its earlier ones", use, want, have), err
		}
	}
	change := each.change(Grow, "", "from %d partitions to %d", have, want)
	change.partitions = want
	return change, nil
}

func (p plan) partitionsAfter(name string) int32 {
	return max(p.subjects[name].partitions, p.existing[p.Prefix.Topic(name)].Partitions)
}

// inUse says why an input topic is not at rest, or nothing if it is.
func (p plan) inUse(ctx context.Context, topic string) (string, error) {
	ends, err := checked(p.Admin.ListEndOffsets(ctx, topic))
	if err != nil {
		return "", err
	}
	if unread, err := p.unreadBefore(ctx, names.FanoutGroup, topic, ends); err != nil || unread > 0 {
		return fmt.Sprintf("it has unread records (%d)", unread), err
	}
	recent, err := checked(p.Admin.ListOffsetsAfterMilli(ctx, time.Now().Add(-p.Idle).UnixMilli(), topic))
	if err != nil {
		return "", err
	}
	if between(recent, ends) > 0 {
		return fmt.Sprintf("it has live producers, who wrote within the last %s", duration.Duration(p.Idle)), nil
	}
	if !wait.For(ctx, watchFor) {
		return "", ctx.Err()
	}
	later, err := checked(p.Admin.ListEndOffsets(ctx, topic))
	if err == nil && between(ends, later) > 0 {
		return "it has live producers, who are writing now", nil
	}
	return "", err
}

// unreadBefore counts the records before the limits that a role has not read. Those of an open transaction are among them.
func (p plan) unreadBefore(ctx context.Context, role, topic string, limits kadm.ListedOffsets) (unread int64, _ error) {
	starts, err := checked(p.Admin.ListStartOffsets(ctx, topic))
	if err != nil || between(starts, limits) == 0 {
		return 0, err
	}
	committed, err := p.Admin.FetchOffsets(ctx, p.Prefix.Group(role))
	if err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return 0, fmt.Errorf("reading the offsets of %s: %w", p.Prefix.Group(role), err)
	}
	for partition, limit := range limits[topic] {
		unread += max(0, limit.Offset-max(starts[topic][partition].Offset, committed[topic][partition].At))
	}
	return unread, nil
}

func between(firsts, ends kadm.ListedOffsets) (records int64) {
	ends.Each(func(end kadm.ListedOffset) {
		if first, found := firsts.Lookup(end.Topic, end.Partition); found && first.Offset >= 0 {
			records += max(0, end.Offset-first.Offset)
		}
	})
	return records
}

func checked(listed kadm.ListedOffsets, err error) (kadm.ListedOffsets, error) {
	if err = errors.Join(err, listed.Error()); err != nil {
		return nil, fmt.Errorf("reading Kafka's offsets: %w", err)
	}
	return listed, nil
}
