package topic

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// ErrUnfit marks topics that no amount of waiting will make usable.
var ErrUnfit = errors.New("run `waybill topics apply`")

// State is a topic as the cluster has it.
type State struct {
	ID         kadm.TopicID
	Partitions int32

	replication int16
	config      map[string]string
	clusterID   string
}

// Home identifies the deliveries topic.
func (s State) Home() registry.Home {
	return registry.Home{TopicID: s.ID.String(), ClusterID: s.clusterID}
}

// Retention is how long the topic keeps a record, or zero for no limit.
func (s State) Retention() time.Duration {
	milliseconds, err := strconv.ParseInt(s.config[retentionKey], 10, 64)
	if err != nil || milliseconds < 0 || milliseconds > (100*365*24*time.Hour).Milliseconds() {
		return 0
	}
	return time.Duration(milliseconds) * time.Millisecond
}

// RetentionOf returns how long a topic keeps a record, or zero for no limit.
func RetentionOf(ctx context.Context, admin *kadm.Client, name string) (time.Duration, error) {
	states, err := describe(ctx, admin, []string{name})
	return states[name].Retention(), err
}

// Required lists the full names of the topics that the service uses.
func Required(prefix names.Prefix) []string {
	required := []string{names.Events, names.Deliveries, names.Outcomes, names.DeadLetters, names.Alerts}
	for _, tier := range names.Tiers {
		required = append(required, tier.Topic)
	}
	for index, name := range required {
		required[index] = prefix.Topic(name)
	}
	return required
}

// Check makes sure that every required topic can keep Waybill's promises, and returns the deliveries topic.
func Check(ctx context.Context, admin *kadm.Client, prefix names.Prefix) (State, error) {
	required := Required(prefix)
	existing, err := describe(ctx, admin, required)
	if err != nil {
		return State{}, err
	}
	missing := slices.DeleteFunc(slices.Clone(required), func(name string) bool { return existing[name].Partitions > 0 })
	if len(missing) > 0 {
		return State{}, fmt.Errorf("missing topics %s: %w", strings.Join(missing, ", "), ErrUnfit)
	}
	for _, name := range required {
		config := existing[name].config
		if name == prefix.Topic(names.Events) {
			continue
		}
		if limit, err := strconv.Atoi(config["max.message.bytes"]); err == nil && limit < record.MaxBatchBytes {
			return State{}, fmt.Errorf("%s has max.message.bytes %d and needs %d: %w", name, limit, record.MaxBatchBytes, ErrUnfit)
		}
		if strings.Contains(config["cleanup.policy"], "compact") {
			return State{}, fmt.Errorf("%s is compacted, which would lose records: %w", name, ErrUnfit)
		}
	}
	return existing[prefix.Topic(names.Deliveries)], nil
}

// unfitBecause says how a config would break one of the topics that Waybill writes, or nothing if it would not.
func unfitBecause(name, key, value string) string {
	number, err := strconv.ParseInt(value, 10, 64)
	switch {
	case key == "cleanup.policy" && strings.Contains(value, "compact"):
		return "would let Kafka drop all but the last record of each endpoint"
	case key == "max.message.bytes" && err == nil && number < record.MaxBatchBytes:
		return fmt.Sprintf("is below the %d that the largest event needs", record.MaxBatchBytes)
	case key == "retention.bytes" && err == nil && number >= 0 && name == names.Deliveries:
		return "would let a backlog push out deliveries that still wait"
	}
	return ""
}

// describe returns those of the topics that exist.
func describe(ctx context.Context, admin *kadm.Client, topics []string) (map[string]State, error) {
	metadata, err := admin.Metadata(ctx, topics...)
	if err != nil {
		return nil, fmt.Errorf("listing Kafka's topics: %w", err)
	}
	states := map[string]State{}
	for name, detail := range metadata.Topics {
		if errors.Is(detail.Err, kerr.UnknownTopicOrPartition) {
			continue
		}
		if detail.Err != nil {
			return nil, fmt.Errorf("topic %s: %w", name, detail.Err)
		}
		states[name] = State{
			ID: detail.ID, Partitions: int32(len(detail.Partitions)),
			replication: int16(detail.Partitions.NumReplicas()), config: map[string]string{}, clusterID: metadata.Cluster,
		}
	}
	if len(states) == 0 {
		return states, nil
	}
	resources, err := admin.DescribeTopicConfigs(ctx, slices.Collect(maps.Keys(states))...)
	if err != nil {
		return nil, fmt.Errorf("reading the topics' configs: %w", err)
	}
	for _, resource := range resources {
		if resource.Err != nil {
			return nil, fmt.Errorf("reading the config of %s: %w", resource.Name, resource.Err)
		}
		for _, entry := range resource.Configs {
			states[resource.Name].config[entry.Key] = entry.MaybeValue()
		}
	}
	return states, nil
}
