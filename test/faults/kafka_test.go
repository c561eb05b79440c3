//go:build full

package faults

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/harness"
)

var (
	killLeader = fault{name: "a partition leader killed", cost: latestAgain, inject: func(w *world) {
		w.withoutNode(w.partition("deliveries", int32(w.choose(partitions))).Leader, w.load.flow)
	}}
	kafkaAway = fault{name: "all of Kafka away for 25 s", cost: latestAgain, inject: func(w *world) {
		shared.kafka.Kill()
		time.Sleep(pastTheSession)
		w.must(shared.kafka.Start())
		w.mended()
		w.awaitReplicas()
	}}
	leaderless = fault{name: "partitions without a leader for 25 s, and a restart", cost: latestAgain, inject: func(w *world) {
		const node = 1
		w.moveTo(node, "events", "deliveries", "outcomes", "retry.1s", "dlq")
		w.withoutNode(node, func() {
			outage := time.After(pastTheSession)
			harness.Eventually(w.t, "a partition without a leader", func() (int32, bool) {
				leader := w.partition("deliveries", 0).Leader
				return leader, leader < 0
			})
			w.stop(0)
			w.start(0)
			<-outage
		})
	}}
)

func directSeeds() kgo.Opt {
	var addresses []string
	for _, node := range shared.kafka.Nodes {
		addresses = append(addresses, node.Address)
	}
	return kgo.SeedBrokers(addresses...)
}

func (w *world) partition(topic string, number int32) kadm.PartitionDetail {
	topic = w.Prefix + "." + topic
	return harness.Eventually(w.t, "the metadata of "+topic, func() (kadm.PartitionDetail, bool) {
		time.Sleep(pollPause)
		topics, _ := w.admin.ListTopics(w.t.Context(), topic)
		detail, found := topics[topic].Partitions[number]
		return detail, found
	})
}

// withoutNode kills a node for the time of a function. It is started again even if that fails the test, since others need it.
func (w *world) withoutNode(id int32, meanwhile func()) {
	node := shared.kafka.Nodes[id]
	node.Kill()
	defer func() {
		w.must(node.Start())
		// After a crash, Kafka does not trust a sole replica by itself. This one has lost nothing, since the machine ran on.
		harness.Eventually(w.t, "every partition to have a leader", func() (string, bool) {
			time.Sleep(pollPause)
			topics, err := w.admin.ListTopics(w.t.Context())
			var orphans kadm.TopicsSet
			topics.EachPartition(func(each kadm.PartitionDetail) {
				if each.Leader < 0 && len(each.Replicas) == 1 {
					orphans.Add(each.Topic, each.Partition)
				}
			})
			if len(orphans) > 0 {
				_, _ = w.admin.ElectLeaders(w.t.Context(), kadm.ElectLiveReplica, orphans) // The next round tries again.
				w.mended()
			}
			return fmt.Sprint("leaderless: ", orphans, err), err == nil && len(orphans) == 0
		})
		w.awaitReplicas()
	}()
	meanwhile()
}

// moveTo leaves the first partition of each topic with one replica, so that it can lose its leader while the cluster keeps its quorum.
func (w *world) moveTo(node int32, topics ...string) {
	var moves kadm.AlterPartitionAssignmentsReq
	for _, topic := range topics {
		moves.Assign(w.Prefix+"."+topic, 0, []int32{node})
	}
	moved, err := w.admin.AlterPartitionAssignments(w.t.Context(), moves)
	w.must(errors.Join(err, moved.Error()))
	for _, topic := range topics {
		harness.Eventually(w.t, topic+" to move", func() ([]int32, bool) {
			replicas := w.partition(topic, 0).Replicas
			return replicas, slices.Equal(replicas, []int32{node})
		})
	}
}

// awaitReplicas waits until the cluster can lose a node, and then spreads the leaders again.
func (w *world) awaitReplicas() {
	harness.Eventually(w.t, "every replica to be in sync", func() (string, bool) {
		time.Sleep(pollPause)
		metadata, err := w.admin.Metadata(w.t.Context())
		behind := 0
		metadata.Topics.EachPartition(func(each kadm.PartitionDetail) {
			if each.Leader < 0 || len(each.ISR) != len(each.Replicas) {
				behind++
			}
		})
		seen := fmt.Sprintf("%d brokers, %d partitions behind, error %v", len(metadata.Brokers), behind, err)
		return seen, err == nil && len(metadata.Brokers) == len(shared.kafka.Nodes) && behind == 0
	})
	_, _ = w.admin.ElectLeaders(w.t.Context(), kadm.ElectPreferredReplica, nil) // Leaders that stay where they are do no harm.
}
