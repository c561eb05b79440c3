package topic

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// Action is what Apply does about a difference.
type Action string

// Keep marks a difference that Apply leaves. Refuse marks one that would break a promise, and stops the whole plan.
const (
	Create    Action = "create"
	Configure Action = "configure"
	Grow      Action = "grow"
	Grant     Action = "grant"
	Keep      Action = "keep"
	Refuse    Action = "refuse"
)

// Change is one difference between the definitions and the cluster.
type Change struct {
	// Topic is the name of a consumer group if Group is set.
	Topic  string `json:"topic"`
	Group  bool   `json:"group,omitzero"`
	Action Action `json:"action"`
	Detail string `json:"detail"`
	// Remedy is the way forward from a refusal, or from a difference that is kept.
	Remedy string `json:"remedy,omitzero"`

	partitions  int32
	replication int16
	config      map[string]*string
	grant       grant
}

// Planner finds the differences between definitions and a cluster.
type Planner struct {
	Admin       *kadm.Client
	Prefix      names.Prefix
	Definitions Definitions
	// Partitions and Replication replace the definitions' numbers where they are not zero.
	Partitions  int32
	Replication int16
	// Inputs are the further topics that the service must be allowed to read.
	Inputs []string

	// MayGrow allows more partitions on a topic that exists, which cannot be undone.
	MayGrow bool
	// Idle is how long an input topic must have gone without a record before it grows.
	Idle time.Duration
	// MayShorten allows a shorter retention, which deletes records.
	MayShorten bool
	// LongestWait, if it is not zero, stands for what the policies allow.
	LongestWait time.Duration
	// Demand is asked only when the retention of deliveries would be shortened.
	Demand func(context.Context) (Demand, error)
}

// subject is a topic as it is wanted, and as it is.
type subject struct {
	// name has no prefix.
	name, topic string
	partitions  int32
	config      Config
	found       State
}

func (s subject) exists() bool { return s.found.Partitions > 0 }

func (s subject) change(action Action, remedy, format string, arguments ...any) Change {
	return Change{Topic: s.topic, Action: action, Remedy: remedy, Detail: fmt.Sprintf(format, arguments...)}
}

// plan is one run of a Planner.
type plan struct {
	Planner
	existing map[string]State
	subjects map[string]subject
}

// Plan changes nothing.
func (p Planner) Plan(ctx context.Context) ([]Change, error) {
	replication, err := p.replication(ctx)
	if err != nil {
		return nil, err
	}
	wanted := Required(p.Prefix)
	for _, defined := range p.Definitions.Topics {
		wanted = append(wanted, p.Prefix.Topic(defined.Name))
	}
	current := plan{Planner: p, subjects: map[string]subject{}}
	if current.existing, err = describe(ctx, p.Admin, slices.Compact(slices.Sorted(slices.Values(wanted)))); err != nil {
		return nil, err
	}
	for _, defined := range p.Definitions.Topics {
		each := subject{name: defined.Name, topic: p.Prefix.Topic(defined.Name), partitions: defined.Partitions}
		each.found = current.existing[each.topic]
		if p.Partitions > 0 {
			each.partitions = p.Partitions
		}
		each.config = p.Definitions.configOf(defined, replication)
		if each.exists() {
			each.config = p.Definitions.configOf(defined, each.found.replication)
		}
		current.subjects[defined.Name] = each
	}
	changes := []Change{}
	compared := p.Definitions.Topics
	if current.liftOutcomes() {
		compared = append(slices.Clip(compared), Definition{Name: names.Outcomes})
	}
	for _, defined := range compared {
		found, err := current.compare(ctx, current.subjects[defined.Name], replication)
		if err != nil {
			return nil, err
		}
		changes = append(changes, found...)
	}
	grants, err := p.missingGrants(ctx)
	return append(changes, grants...), err
}

func (p Planner) replication(ctx context.Context) (int16, error) {
	brokers, err := p.Admin.ListBrokers(ctx)
	switch {
	case err != nil:
		return 0, fmt.Errorf("reaching Kafka: %w", err)
	case int(p.Replication) > len(brokers):
		return 0, fmt.Errorf("--replication is %d, but the cluster has %d brokers", p.Replication, len(brokers))
	case p.Replication > 0:
		return p.Replication, nil
	}
	return min(p.Definitions.Replication, int16(len(brokers))), nil
}

func (p plan) compare(ctx context.Context, each subject, replication int16) ([]Change, error) {
	changes := p.unfitConfig(each)
	retention, err := p.retention(ctx, each)
	changes = append(changes, retention...)
	if err != nil || len(changes) > 0 && !each.exists() {
		return changes, err
	}
	if !each.exists() {
		change := each.change(Create, "", "%d partitions, replication %d, retention %s", each.partitions, replication, spell(each.retention()))
		change.partitions, change.replication, change.config = each.partitions, replication, map[string]*string{}
		for key, value := range each.config {
			change.config[key] = new(string(value))
		}
		return []Change{change}, nil
	}
	if each.found.Partitions != each.partitions {
		change, err := p.partitions(ctx, each)
		if err != nil {
			return nil, err
		}
		changes = append(changes, change)
	}
	if p.Replication > 0 && each.found.replication != p.Replication {
		changes = append(changes, each.change(Keep, "Reassign its partitions with the cluster's own tools, which can throttle the copying.",
			"has replication %d, not %d", each.found.replication, p.Replication))
	}
	for _, key := range slices.Sorted(maps.Keys(each.config)) {
		if key != retentionKey && each.differs(key) && p.unfit(each, key) == "" {
			changes = append(changes, each.configure(key))
		}
	}
	return changes, nil
}

// replicationKeys are Apache Kafka's ways to keep what was acknowledged. Redpanda replicates by
// majority and has neither, and managed services fix one or both for their customers.
var replicationKeys = []string{"unclean.leader.election.enable", "min.insync.replicas"}

func (s subject) differs(key string) bool {
	found, known := s.found.config[key]
	if !known && slices.Contains(replicationKeys, key) {
		return false
	}
	return found != string(s.config[key])
}

func (s subject) configure(key string) Change {
	change := s.change(Configure, "", "%s from %s to %s", key, s.found.config[key], s.config[key])
	change.config = map[string]*string{key: new(string(s.config[key]))}
	return change
}

func (p plan) unfitConfig(each subject) (refusals []Change) {
	for _, key := range slices.Sorted(maps.Keys(each.config)) {
		if reason := p.unfit(each, key); reason != "" && each.differs(key) {
			refusals = append(refusals, each.change(Refuse, "Give "+key+" the value that the built-in definitions have.", "%s of %s %s", key, each.config[key], reason))
		}
	}
	return refusals
}

func (p plan) unfit(each subject, key string) string {
	if p.isInput(each) {
		return ""
	}
	return unfitBecause(each.name, key, string(each.config[key]))
}

// isInput counts any topic that Waybill does not write itself.
func (p plan) isInput(each subject) bool {
	return each.name == names.Events || !slices.Contains(Required(p.Prefix), each.topic)
}
