package doctor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
)

// kafkaFacts are what Redis is compared with. They are zero if Kafka could not say.
type kafkaFacts struct {
	deliveries topic.State
	hasRun     bool
}

func (d Doctor) kafka(ctx context.Context) (findings []Finding, facts kafkaFacts) {
	admin, err := d.Cluster.Admin()
	var brokers kadm.BrokerDetails
	if err == nil {
		defer admin.Close()
		brokers, err = admin.ListBrokers(ctx)
	}
	if err != nil {
		return []Finding{{"kafka", Fail, err.Error(), "Start Kafka, or correct WAYBILL_KAFKA_BROKERS and the settings for TLS and SASL."}}, facts
	}
	findings = []Finding{passed("kafka", "it answers; brokers: %d", len(brokers))}
	prefix := d.Settings.Prefix
	if facts.deliveries, err = topic.Check(ctx, admin, prefix); err == nil {
		err = topic.CheckInputs(ctx, admin, prefix, d.Settings.Inputs.Topics())
	}
	if err != nil {
		return append(findings, Finding{"topics", Fail, err.Error(), "Check WAYBILL_PREFIX, and run `waybill topics apply`, with --service-principal if Kafka has ACLs."}), facts
	}
	written := []string{prefix.Topic(names.Deliveries), prefix.Topic(names.Outcomes)}
	ends, _ := admin.ListEndOffsets(ctx, written...) // The check of replication names a partition that cannot be asked.
	ends.Each(func(end kadm.ListedOffset) { facts.hasRun = facts.hasRun || end.Offset > 0 })
	return append(findings, d.drift(ctx, admin), d.replication(ctx, admin), writersClock(ctx, admin, written)), facts
}

func (d Doctor) drift(ctx context.Context, admin *kadm.Client) Finding {
	const check = "topics"
	changes, err := topic.Planner{Admin: admin, Prefix: d.Settings.Prefix, Definitions: topic.BuiltIn()}.Plan(ctx)
	if err != nil {
		return Finding{check, Warn, err.Error(), "Run `waybill topics plan`."}
	}
	changes = slices.DeleteFunc(changes, func(change topic.Change) bool { return change.Action != topic.Configure })
	if len(changes) > 0 {
		return Finding{check, Warn, fmt.Sprintf("configs that differ from the built-in ones: %d; apply would change %s %s", len(changes), changes[0].Topic, changes[0].Detail),
			"Run `waybill topics apply`, unless your own file of definitions asks for this."}
	}
	return passed(check, "all %d are there, with their configs", len(topic.Required(d.Settings.Prefix)))
}

func (d Doctor) replication(ctx context.Context, admin *kadm.Client) Finding {
	required := topic.Required(d.Settings.Prefix)
	details, errDetails := admin.ListTopics(ctx, required...)
	configs, errConfigs := admin.DescribeTopicConfigs(ctx, required...)
	if err := cmp.Or(errDetails, errConfigs); err != nil {
		return Finding{"replication", Warn, err.Error(), "Run this again."}
	}
	leastInSync := map[string]int{}
	for _, resource := range configs {
		// A broker without the setting, as Redpanda, waits for a majority.
		leastInSync[resource.Name] = details[resource.Name].Partitions.NumReplicas()/2 + 1
		for _, entry := range resource.Configs {
			if least := 1; entry.Key == "min.insync.replicas" {
				_, _ = fmt.Sscan(entry.MaybeValue(), &least) // Kafka's default stays.
				leastInSync[resource.Name] = least
			}
		}
	}
	return judgeReplication(details, leastInSync)
}

// judgeReplication reports the gravest fault, with the first partition that has it.
func judgeReplication(details kadm.TopicDetails, leastInSync map[string]int) Finding {
	const check, bringBack = "replication", "Bring the brokers that hold its replicas back."
	var faults [4]Finding
	for _, detail := range details.Sorted() {
		for _, each := range detail.Partitions.Sorted() {
			note := func(rank int, result Result, remedy, fault string) {
				faults[rank] = cmp.Or(faults[rank], Finding{check, result, fmt.Sprintf("%s partition %d %s", detail.Topic, each.Partition, fault), remedy})
			}
			inSync := fmt.Sprintf("has %d of %d replicas in sync", len(each.ISR), len(each.Replicas))
			switch {
			case each.Leader < 0:
				note(0, Fail, bringBack, "has no leader")
			case len(each.ISR) < min(leastInSync[detail.Topic], len(each.Replicas)):
				note(1, Fail, bringBack, inSync+", too few to take writes")
			case len(each.ISR) < len(each.Replicas):
				note(2, Warn, bringBack, inSync)
			case len(each.Replicas) < 3 || leastInSync[detail.Topic] < 2:
				note(3, Warn, "In production, use three replicas and min.insync.replicas 2.",
					fmt.Sprintf("has replication %d and min.insync.replicas %d, so losing a broker can stop or lose deliveries", len(each.Replicas), leastInSync[detail.Topic]))
			}
		}
	}
	return cmp.Or(cmp.Or(faults[:]...), passed(check, "every partition has three or more replicas, all in sync"))
}

// writersClock goes by the records that Waybill stamps, since Kafka does not tell its own time.
func writersClock(ctx context.Context, admin *kadm.Client, topics []string) Finding {
	const check = "clock of the service"
	newest, err := admin.ListMaxTimestampOffsets(ctx, topics...)
	var latest int64
	newest.Each(func(each kadm.ListedOffset) { latest = max(latest, each.Timestamp) })
	switch ahead := time.Until(time.UnixMilli(latest)); {
	case err != nil || latest <= 0:
		return Finding{Check: check, Result: Skip, Detail: "there is no record of its own to go by"}
	case ahead > warnSkew:
		return judgeSkew(check, "its latest record", ahead)
	}
	return passed(check, "none of its records is ahead of this machine")
}
