package relay

import (
	"context"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

func TestPartitionsThatArePausedRevokedAndAssignedAgainResume(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cluster := kafka.Cluster{Brokers: []string{stack.KafkaAddress(t)}, Prefix: names.Prefix(stack.Prefix()), Logger: zap.NewNop()}
	producer, err := cluster.Producer()
	if err != nil || topic.ApplyBuiltIn(ctx, cluster) != nil {
		t.Fatal("setting up", err)
	}
	defer producer.Close()
	start := func() (stop func()) {
		running, cancel := context.WithCancel(ctx)
		ended := make(chan error)
		go func() { ended <- Role{Cluster: cluster, Metrics: metrics.New()}.Run(running) }()
		return func() {
			cancel()
			if err := <-ended; err != nil {
				t.Error(err)
			}
		}
	}
	// Each partition has more than the relay holds, due late enough for a second member to come and go first.
	due := time.Now().Add(8 * time.Second).Truncate(time.Millisecond)
	var retries []*kgo.Record
	for offset := range int64(6 * maxHeld) {
		retries = append(retries, record.Retry{Partition: int32(offset % 2), Offset: offset, Due: due}.Record(cluster.Prefix, "retry.30s"))
	}
	if err := producer.Write(ctx, retries); err != nil {
		t.Fatal(err)
	}
	admin, _ := cluster.Admin()
	defer admin.Close()
	awaitMembers := func(count int) {
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			groups, _ := admin.DescribeGroups(ctx, cluster.Prefix.Group("relay"))
			group := groups[cluster.Prefix.Group("relay")]
			if group.State == "Stable" && len(group.Members) == count && len(group.AssignedPartitions().Sorted()) == len(names.Tiers) {
				assigned := 0
				group.AssignedPartitions().Each(func(string, int32) { assigned++ })
				if assigned == 2*len(names.Tiers) {
					return
				}
			}
		}
	}
	defer start()()
	awaitMembers(1)
	stopSecond := start()
	awaitMembers(2)
	stopSecond()

	reader, _ := cluster.Client(kgo.ConsumeTopics(cluster.Prefix.Topic(names.Deliveries)))
	defer reader.Close()
	for returned := map[int64]bool{}; len(returned) < len(retries); {
		for back := range reader.PollFetches(ctx).RecordsAll() {
			retry, err := record.DecodeRetry(back.Value)
			if err != nil || back.Partition != retry.Partition || back.Timestamp.Before(due.Add(-time.Second)) {
				t.Fatalf("%+v came back to partition %d at %s: %v", retry, back.Partition, back.Timestamp, err)
			}
			returned[retry.Offset] = true
		}
		if ctx.Err() != nil {
			t.Fatalf("%d of %d retries came back", len(returned), len(retries))
		}
	}
}
