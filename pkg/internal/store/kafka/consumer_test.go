package kafka_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

func TestARebalanceBetweenAPollAndItsProcessingCommitsOnlyWhatWasProcessed(t *testing.T) {
	const written, processed = 10, 4
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	cluster := kafka.Cluster{Brokers: []string{stack.KafkaAddress(t)}, Prefix: names.Prefix(stack.Prefix()), Logger: zap.NewNop()}
	ctx, cancel := context.WithTimeout(t.Context(), expect.Patience)
	defer cancel()
	topic, group := cluster.Prefix.Topic("work"), cluster.Prefix.Group("work")
	admin, err := cluster.Admin()
	must(err)
	defer admin.Close()
	_, err = admin.CreateTopic(ctx, 2, 1, nil, topic)
	must(err)
	producer, err := cluster.Producer()
	must(err)
	defer producer.Close()
	var records []*kgo.Record
	for index := range int32(2 * written) {
		records = append(records, &kgo.Record{Topic: topic, Partition: index % 2})
	}
	must(producer.Write(ctx, records))

	var revoked atomic.Int32
	first, err := cluster.Consumer(kafka.Group{Name: "work", Topics: []string{topic}, Serial: true, Revoked: func(taken kafka.Partitions) {
		revoked.Add(int32(len(taken[topic])))
	}})
	must(err)
	defer first.Leave()
	var polled []*kgo.Record
	for len(polled) < len(records) {
		fetches, err := first.Poll(ctx, len(records))
		must(err)
		must(ctx.Err())
		polled = append(polled, fetches.Records()...)
	}

	second, err := cluster.Consumer(kafka.Group{Name: "work", Topics: []string{topic}, Serial: true})
	must(err)
	defer second.Leave()
	expect.Eventually(t, "a second member", func() (int, bool) {
		described, _ := admin.DescribeGroups(ctx, group)
		members := len(described[group].Members)
		return members, members == 2
	})
	// Longer than the interval of commits, and than a revocation takes.
	time.Sleep(1500 * time.Millisecond)
	committed, err := admin.FetchOffsets(ctx, group)
	must(err)
	if revoked.Load() != 0 || len(committed) != 0 {
		t.Fatalf("before any record was processed, %d partitions were revoked and %v committed", revoked.Load(), committed)
	}

	for _, record := range polled {
		if record.Offset < processed {
			first.MarkCommitRecords(record)
		}
	}
	first.AllowRebalance()
	fetches, err := second.Poll(ctx, 1)
	must(err)
	must(ctx.Err())
	if offset := fetches.Records()[0].Offset; offset != processed {
		t.Errorf("the next owner began at offset %d, want %d", offset, processed)
	}
}
