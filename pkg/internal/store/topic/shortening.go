package topic

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

const (
	retentionKey = "retention.ms"
	forever      = time.Duration(math.MaxInt64)
)

func lasting(state State) time.Duration {
	if retention := state.Retention(); retention > 0 || state.config[retentionKey] == "0" {
		return retention
	}
	return forever
}

func (s subject) retention() time.Duration {
	return lasting(State{config: map[string]string{retentionKey: string(s.config[retentionKey])}})
}

func spell(retention time.Duration) string {
	if retention == forever {
		return "unlimited"
	}
	return duration.Duration(retention).String()
}

// retention returns nothing for a new topic whose retention is long enough.
func (p plan) retention(ctx context.Context, each subject) ([]Change, error) {
	want := each.retention()
	switch {
	case each.exists() && !each.differs(retentionKey):
		return nil, nil
	case each.exists() && want >= lasting(each.found):
		return []Change{each.configure(retentionKey)}, nil
	}
	if each.exists() && !p.MayShorten {
		return []Change{each.change(Keep, "Pass --shorten-retention to delete them, which is refused if waiting deliveries could need them.",
			"retention.ms is %s, not %s; a shorter one would delete records", each.found.config[retentionKey], each.config[retentionKey])}, nil
	}
	if refusal, err := p.tooShort(ctx, each); err != nil || refusal != nil || !each.exists() {
		return refusal, err
	}
	if refusal, err := p.stillNeeded(ctx, each); err != nil || refusal != nil {
		return refusal, err
	}
	return []Change{each.configure(retentionKey)}, nil
}

func (p plan) tooShort(ctx context.Context, each subject) ([]Change, error) {
	want := each.retention()
	refuse := func(least time.Duration, otherwise, reason string) []Change {
		if want >= least {
			return nil
		}
		return []Change{each.change(Refuse, fmt.Sprintf("Give it a retention of %s or more%s.", spell(least), otherwise), "a retention of %s is too short: %s", spell(want), reason)}
	}
	for _, tier := range names.Tiers {
		if each.name == tier.Topic {
			return refuse(2*tier.Delay, "", fmt.Sprintf("its records wait for %s before they are read", spell(tier.Delay))), nil
		}
	}
	if each.name != names.Deliveries {
		return nil, nil
	}
	demand, err := p.demand(ctx, each)
	if demand.OldestWaiting > demand.LongestWait {
		return refuse(demand.Retention(), ", or wait until `waybill status` shows no such backlog",
			fmt.Sprintf("a delivery has been waiting for %s", spell(demand.OldestWaiting.Round(time.Minute)))), err
	}
	return refuse(demand.Retention(), ", or first lower hold and retry_intervals there; --longest-wait overrides the policies",
		fmt.Sprintf("the hold and retry schedule of %s let a delivery wait for %s", demand.Holder, spell(demand.LongestWait.Round(time.Second)))), err
}

// demand needs no Redis for a new topic, since no registry can be older than its deliveries topic.
func (p plan) demand(ctx context.Context, deliveries subject) (demand Demand, err error) {
	demand = defaultDemand()
	if deliveries.exists() {
		if demand, err = p.Demand(ctx); err != nil {
			return demand, fmt.Errorf("a shorter retention of %s is checked against the policies and backlogs in Redis: %w", deliveries.topic, err)
		}
	}
	if p.LongestWait > 0 {
		demand.LongestWait, demand.Holder = p.LongestWait, "--longest-wait"
	}
	return demand, nil
}

// liftOutcomes keeps outcomes for as long as deliveries will be, whatever the definitions say, since the two
// together tell what still waits. It returns true if that made a subject of a topic that they leave out.
func (p plan) liftOutcomes() (added bool) {
	var kept time.Duration
	wanted, defined := p.subjects[names.Deliveries]
	if found, exists := p.existing[p.Prefix.Topic(names.Deliveries)]; exists && (!defined || !p.MayShorten) {
		kept = lasting(found)
	}
	if defined {
		kept = max(kept, wanted.retention())
	}
	outcomes, defined := p.subjects[names.Outcomes]
	if !defined {
		topic := p.Prefix.Topic(names.Outcomes)
		found := p.existing[topic]
		outcomes = subject{names.Outcomes, topic, found.Partitions, Config{retentionKey: decode.Scalar(found.config[retentionKey])}, found}
	}
	if !defined && !outcomes.exists() || outcomes.retention() >= kept {
		return false
	}
	outcomes.config[retentionKey] = "-1"
	if kept != forever {
		outcomes.config[retentionKey] = decode.Scalar(fmt.Sprint(kept.Milliseconds()))
	}
	p.subjects[names.Outcomes] = outcomes
	return !defined
}

// stillNeeded refuses to delete records that have not been read, or that a running sender counts on.
func (p plan) stillNeeded(ctx context.Context, each subject) ([]Change, error) {
	reader := names.RelayGroup
	switch {
	case each.name == names.Outcomes, each.name == names.DeadLetters, each.name == names.Alerts:
		return nil, nil
	case each.name == names.Deliveries:
		reader = names.SenderGroup
		groups, err := p.Admin.DescribeGroups(ctx, p.Prefix.Group(reader))
		if err != nil || len(groups[p.Prefix.Group(reader)].Members) > 0 {
			return []Change{each.change(Refuse, "Stop the senders, apply again, and then start them.",
				"senders are running, and may hold deliveries that Kafka would remove before they have given them up")}, err
		}
	case p.isInput(each):
		reader = names.FanoutGroup
	}
	kept, err := checked(p.Admin.ListOffsetsAfterMilli(ctx, max(0, time.Now().Add(-each.retention()).UnixMilli()), each.topic))
	if err != nil {
		return nil, err
	}
	unread, err := p.unreadBefore(ctx, reader, each.topic, kept)
	if err != nil || unread == 0 {
		return nil, err
	}
	return []Change{each.change(Refuse, fmt.Sprintf("Wait until `waybill status` shows no lag for %s.", reader),
		"a retention of %s would delete unread records (%d)", spell(each.retention()), unread)}, nil
}
