package topic

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/waybill-hq/waybill/pkg/internal/names"
	"github.com/waybill-hq/waybill/pkg/internal/wait"
)

// Action is what Apply does about a difference.
type Action string

// Keep marks a difference that Apply leaves, because removing it could lose records or break their order.
const (
	Create    Action = "create"
	Configure Action = "configure"
	Keep      Action = "keep"
)

// Change is one difference between the definitions and the cluster.
type Change struct {
	Topic  string `json:"topic"`
	Action Action `json:"action"`
	Detail string `json:"detail"`

	partitions  int32
	replication int16
	config      map[string]*string
}

// Overrides replace the definitions' numbers where they are not zero.
type Overrides struct {
	Partitions  int32
	Replication int16
}

// Plan returns the differences between the definitions and the cluster.
func Plan(ctx context.Context, admin *kadm.Client, prefix names.Prefix, definitions Definitions, overrides Overrides) ([]Change, error) {
	brokers, err := admin.ListBrokers(ctx)
	if err != nil {
		return nil, fmt.Errorf("reaching Kafka: %w", err)
	}
	replication := min(definitions.Replication, int16(len(brokers)))
	if overrides.Replication > 0 {
		if replication = overrides.Replication; int(replication) > len(brokers) {
			return nil, fmt.Errorf("--replication is %d, but the cluster has %d brokers", replication, len(brokers))
		}
	}
	var wanted []string
	for _, defined := range definitions.Topics {
		wanted = append(wanted, prefix.Topic(defined.Name))
	}
	existing, err := describe(ctx, admin, wanted)
	if err != nil {
		return nil, err
	}
	changes := []Change{}
	for index, defined := range definitions.Topics {
		if overrides.Partitions > 0 {
			defined.Partitions = overrides.Partitions
		}
		if found, exists := existing[wanted[index]]; exists {
			changes = append(changes, drift(wanted[index], found, defined.Partitions, definitions.configOf(defined, found.replication))...)
			continue
		}
		change := Change{
			Topic: wanted[index], Action: Create,
			Detail:     fmt.Sprintf("%d partitions, replication %d, retention %s", defined.Partitions, replication, defined.Retention),
			partitions: defined.Partitions, replication: replication, config: map[string]*string{},
		}
		for key, value := range definitions.configOf(defined, replication) {
			change.config[key] = new(string(value))
		}
		changes = append(changes, change)
	}
	return changes, nil
}

func drift(name string, found State, partitions int32, config Config) []Change {
	var changes []Change
	if found.Partitions != partitions {
		changes = append(changes, Change{Topic: name, Action: Keep, Detail: fmt.Sprintf(
			"has %d partitions, not %d; a new count would move documents between partitions", found.Partitions, partitions)})
	}
	for _, key := range slices.Sorted(maps.Keys(config)) {
		have, want := found.config[key], string(config[key])
		switch {
		case have == want:
		case key == "retention.ms" && shortens(have, want):
			changes = append(changes, Change{Topic: name, Action: Keep, Detail: fmt.Sprintf(
				"retention.ms is %s, not %s; a shorter one would delete records", have, want)})
		default:
			changes = append(changes, Change{Topic: name, Action: Configure,
				Detail: fmt.Sprintf("%s from %s to %s", key, have, want), config: map[string]*string{key: &want}})
		}
	}
	return changes
}

func shortens(have, want string) bool {
	before, errBefore := strconv.ParseInt(have, 10, 64)
	after, errAfter := strconv.ParseInt(want, 10, 64)
	return errBefore == nil && errAfter == nil && after >= 0 && (before < 0 || after < before)
}

// Apply makes the changes, and returns once the new topics can be used. It is safe to repeat.
func Apply(ctx context.Context, admin *kadm.Client, changes []Change) error {
	var touched []string
	for _, change := range changes {
		if err := change.apply(ctx, admin); err != nil {
			return fmt.Errorf("%s %s: %w", change.Action, change.Topic, err)
		}
		if !slices.Contains(touched, change.Topic) {
			touched = append(touched, change.Topic)
		}
	}
	// Brokers learn of a topic some time after the controller has answered.
	for len(touched) > 0 {
		if found, err := describe(ctx, admin, touched); err == nil && len(found) == len(touched) {
			break
		}
		if !wait.For(ctx, 50*time.Millisecond) {
			return fmt.Errorf("waiting for the new topics to appear: %w", ctx.Err())
		}
	}
	return nil
}

func (c Change) apply(ctx context.Context, admin *kadm.Client) error {
	switch c.Action {
	case Create:
		response, err := admin.CreateTopic(ctx, c.partitions, c.replication, c.config, c.Topic)
		if err != nil && !errors.Is(err, kerr.TopicAlreadyExists) {
			return fmt.Errorf("%w %s", err, response.ErrMessage)
		}
	case Configure:
		for key, value := range c.config {
			responses, err := admin.AlterTopicConfigs(ctx, []kadm.AlterConfig{{Name: key, Value: value}}, c.Topic)
			if err != nil {
				return err
			}
			if responses[0].Err != nil {
				return fmt.Errorf("%w %s", responses[0].Err, responses[0].ErrMessage)
			}
		}
	case Keep:
	}
	return nil
}
