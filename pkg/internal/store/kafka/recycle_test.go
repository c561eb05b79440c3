package kafka_test

import (
	"bytes"
	"context"
	"fmt"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

// Polls end in the middle of batches, whose memory must last until their last record is recycled.
func TestRecyclingLeavesLaterRecordsWholeUnderEveryCompression(t *testing.T) {
	const batches, batchRecords, pollRecords = 6, 20, 7
	cluster := kafka.Cluster{Brokers: []string{stack.KafkaAddress(t)}, Prefix: names.Prefix(stack.Prefix()), Logger: zap.NewNop()}
	ctx, cancel := context.WithTimeout(t.Context(), expect.Patience)
	defer cancel()
	topic := cluster.Prefix.Topic("work")
	admin, err := cluster.Admin()
	expect.NoError(t, err)
	defer admin.Close()
	_, err = admin.CreateTopic(ctx, 1, 1, nil, topic)
	expect.NoError(t, err)

	valueAt := func(offset int) []byte { return bytes.Repeat(fmt.Appendf(nil, "%d,", offset), 1+offset*37%900) }
	written := 0
	for _, codec := range []kgo.CompressionCodec{kgo.NoCompression(), kgo.SnappyCompression(), kgo.GzipCompression(), kgo.Lz4Compression(), kgo.ZstdCompression()} {
		producer, err := cluster.Client(kgo.DefaultProduceTopic(topic), kgo.ProducerBatchCompression(codec))
		expect.NoError(t, err)
		defer producer.Close()
		for range batches {
			records := make([]*kgo.Record, batchRecords)
			for index := range records {
				records[index] = kgo.SliceRecord(valueAt(written))
				written++
			}
			expect.NoError(t, producer.ProduceSync(ctx, records...).FirstErr())
		}
	}

	consumer, err := cluster.Client(kgo.ConsumeTopics(topic), kgo.FetchMaxPartitionBytes(4096), kafka.Recycling())
	expect.NoError(t, err)
	defer consumer.Close()
	for read := 0; read < written; {
		fetches := consumer.PollRecords(ctx, pollRecords)
		expect.NoError(t, fetches.Err())
		for each := range fetches.RecordsAll() {
			if !bytes.Equal(each.Value, valueAt(read)) {
				t.Fatalf("offset %d has %.40q", read, each.Value)
			}
			read++
		}
		kafka.Recycle(fetches.RecordsAll())
	}
}
