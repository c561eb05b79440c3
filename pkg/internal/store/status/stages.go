package status

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// group is a stage, with what it reads and how far it has come.
type group struct {
	apitypes.Stage
	topics    []string
	committed kadm.OffsetResponses
}

// readKafka returns the number of deliveries partitions.
func (s Source) readKafka(ctx context.Context, snapshot *apitypes.Snapshot) (partitions int32, _ error) {
	admin, err := s.Cluster.Admin()
	if err != nil {
		return 0, err
	}
	defer admin.Close()
	prefix := s.Cluster.Prefix
	// The groups come first, so that no committed offset is beyond its log's end.
	groups, err := readGroups(ctx, admin, prefix)
	for began := time.Now(); coordinatorIsComing(err) && time.Since(began) < timeout/2 && wait.For(ctx, 250*time.Millisecond); {
		groups, err = readGroups(ctx, admin, prefix)
	}
	if err != nil {
		return 0, err
	}
	letters := prefix.Topic(names.DeadLetters)
	topics := []string{letters}
	for _, each := range groups {
		topics = append(topics, each.topics...)
	}
	logs, errLogs := readLogs(ctx, admin, topics)
	heads := map[place]bool{}
	addHeads(heads, letters, logs[letters])
	for _, each := range groups {
		for _, topic := range each.topics {
			addHeads(heads, topic, after(logs[topic], each.committed[topic]))
		}
	}
	firsts, errFirsts := timesOf(ctx, s.Cluster, heads)
	depth := func(topic string, unread map[int32]span) apitypes.TopicDepth {
		return apitypes.TopicDepth{Topic: topic, Records: records(unread), OldestSeconds: firsts.age(topic, unread, snapshot.At)}
	}
	snapshot.DeadLetters = depth(letters, logs[letters])
	var errOverdue error
	for _, each := range groups {
		each.LagSeconds = new(0.0)
		for index, topic := range each.topics {
			unread := after(logs[topic], each.committed[topic])
			lag := depth(topic, unread)
			if each.Role == names.RelayGroup {
				snapshot.RetryTopics = append(snapshot.RetryTopics, lag)
				lag, err = overdue(ctx, admin, lag, unread, names.Tiers[index].Delay, snapshot.At)
				errOverdue = cmp.Or(errOverdue, err)
			}
			each.add(lag)
		}
		snapshot.Stages = append(snapshot.Stages, each.Stage)
	}
	return int32(len(logs[prefix.Topic(names.Deliveries)])), cmp.Or(errLogs, errFirsts, errOverdue)
}

// coordinatorIsComing is true on a new cluster, which makes its topic of offsets when it is first asked, and after a broker's restart.
func coordinatorIsComing(err error) bool {
	return errors.Is(err, kerr.CoordinatorNotAvailable) || errors.Is(err, kerr.CoordinatorLoadInProgress) || errors.Is(err, kerr.NotCoordinator)
}

func (g *group) add(lag apitypes.TopicDepth) {
	g.LagRecords += lag.Records
	if g.LagSeconds == nil || lag.OldestSeconds == nil {
		g.LagSeconds = nil
	} else {
		*g.LagSeconds = max(*g.LagSeconds, *lag.OldestSeconds)
	}
}

// overdue is the part of a retry topic's depth that has waited for longer than its tier.
func overdue(ctx context.Context, admin *kadm.Client, depth apitypes.TopicDepth, unread map[int32]span, delay time.Duration, now time.Time) (apitypes.TopicDepth, error) {
	if depth.OldestSeconds != nil && *depth.OldestSeconds <= delay.Seconds() {
		return apitypes.TopicDepth{OldestSeconds: new(0.0)}, nil
	}
	var late apitypes.TopicDepth
	if depth.OldestSeconds != nil {
		late.OldestSeconds = new((time.Duration(*depth.OldestSeconds*float64(time.Second)) - delay).Round(time.Millisecond).Seconds())
	}
	young, err := admin.ListOffsetsAfterMilli(ctx, now.Add(-delay).UnixMilli(), depth.Topic)
	for partition, waiting := range unread {
		if first, found := young.Lookup(depth.Topic, partition); found && first.Err == nil {
			late.Records += max(0, min(first.Offset, waiting.end)-waiting.first)
		}
	}
	return late, err
}

func readGroups(ctx context.Context, admin *kadm.Client, prefix names.Prefix) ([]group, error) {
	groups := []group{
		{Stage: apitypes.Stage{Role: names.FanoutGroup}, topics: []string{prefix.Topic(names.Events)}},
		{Stage: apitypes.Stage{Role: names.SenderGroup}, topics: []string{prefix.Topic(names.Deliveries)}},
		{Stage: apitypes.Stage{Role: names.RelayGroup}},
	}
	for _, channel := range names.NotifierGroups {
		groups = append(groups, group{Stage: apitypes.Stage{Role: channel}, topics: []string{prefix.Topic(names.Alerts)}})
	}
	var wanted []string
	for index := range groups {
		groups[index].Group = prefix.Group(groups[index].Role)
		wanted = append(wanted, groups[index].Group)
	}
	// This gives the plainest error if Kafka is away.
	if _, err := admin.ListBrokers(ctx); err != nil {
		return nil, err
	}
	described, err := admin.DescribeGroups(ctx, wanted...)
	if kafka.Partial(err) != nil {
		return nil, fmt.Errorf("describing the consumer groups: %w", err)
	}
	fetched := admin.FetchManyOffsets(ctx, wanted...)
	for index := range groups {
		each := &groups[index]
		description, known := described[each.Group]
		if !known {
			return nil, fmt.Errorf("describing the group %s: %w", each.Group, cmp.Or(err, error(kerr.CoordinatorNotAvailable)))
		}
		for _, err := range []error{description.Err, fetched[each.Group].Err} {
			if err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
				return nil, fmt.Errorf("the group %s: %w", each.Group, err)
			}
		}
		each.fill(prefix, description, fetched[each.Group].Fetched)
	}
	// A channel of alerts that is not configured has no group.
	return slices.DeleteFunc(groups, func(each group) bool {
		return slices.Contains(names.NotifierGroups, each.Role) && len(each.Members)+len(each.committed) == 0
	}), nil
}

func (g *group) fill(prefix names.Prefix, description kadm.DescribedGroup, committed kadm.OffsetResponses) {
	// Kafka calls a group that has never had a member Dead.
	g.State, g.committed = description.State, committed
	if g.State == "" || g.State == "Dead" {
		g.State = "Empty"
	}
	for _, member := range description.Members {
		shown := apitypes.GroupMember{ID: member.MemberID, Host: member.ClientHost}
		if assigned, ok := member.Assigned.AsConsumer(); ok {
			for _, topic := range assigned.Topics {
				shown.Partitions += len(topic.Partitions)
			}
		}
		g.Members = append(g.Members, shown)
	}
	switch g.Role {
	case names.RelayGroup:
		for _, tier := range names.Tiers {
			g.topics = append(g.topics, prefix.Topic(tier.Topic))
		}
	case names.FanoutGroup:
		// The further inputs are those that its members ask for, or else those that it read last.
		g.topics = append(g.topics, description.JoinTopics()...)
		if len(g.Members) == 0 {
			g.topics = append(g.topics, committed.Partitions().Topics()...)
		}
		slices.Sort(g.topics)
		g.topics = slices.Compact(g.topics)
	}
}
