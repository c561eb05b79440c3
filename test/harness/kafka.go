package harness

import (
	"context"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
)

// Event returns a JSON event as a plain producer would write it.
func Event(partner, document, id, data string) *kgo.Record {
	return kgo.KeyStringRecord(partner+"/"+document,
		fmt.Sprintf(`{"id":%q,"type":"order.changed","partner_id":%q,"document_id":%q,"data":%s}`, id, partner, document, data))
}

// Client returns a Kafka client that produces to the input topic, and closes with the test.
func (i *Installation) Client(options ...kgo.Opt) *kgo.Client {
	i.t.Helper()
	client, err := kgo.NewClient(append(options,
		kgo.SeedBrokers(i.Kafka), kgo.DefaultProduceTopic(i.Prefix+".events"), kgo.MetadataMinAge(100*time.Millisecond), kgo.ProducerBatchMaxBytes(16<<20))...)
	if err != nil {
		i.t.Fatal(err)
	}
	i.t.Cleanup(client.Close)
	return client
}

// Produce returns once Kafka has the records.
func (i *Installation) Produce(records ...*kgo.Record) {
	i.t.Helper()
	ctx, cancel := context.WithTimeout(i.t.Context(), Patience)
	defer cancel()
	client := i.Client(kgo.MaxBufferedRecords(500))
	defer client.Close()
	if err := client.ProduceSync(ctx, records...).FirstErr(); err != nil {
		i.t.Fatal(err)
	}
}

// Consume returns at least count records from the start of a topic, which is named without the prefix.
func (i *Installation) Consume(topic string, count int) (records []*kgo.Record) {
	i.t.Helper()
	client := i.Client(kgo.ConsumeTopics(i.Prefix+"."+topic), kgo.FetchMaxWait(100*time.Millisecond))
	defer client.Close()
	Eventually(i.t, fmt.Sprintf("%d records on %s", count, topic), func() (int, bool) {
		ctx, cancel := context.WithTimeout(i.t.Context(), time.Second)
		defer cancel()
		if len(records) < count {
			records = append(records, client.PollFetches(ctx).Records()...)
		}
		return len(records), len(records) >= count
	})
	return records
}

// MakeTopic creates a topic of one partition, under its full name. It waits out the deletion of an earlier one.
func (i *Installation) MakeTopic(name string) {
	i.t.Helper()
	admin := kadm.NewClient(i.Client())
	Eventually(i.t, "the topic "+name, func() (string, bool) {
		_, err := admin.CreateTopic(i.t.Context(), 1, 1, nil, name)
		return fmt.Sprint(err), err == nil
	})
}

// Header returns a record's header, or "".
func Header(record *kgo.Record, key string) string {
	for _, header := range record.Headers {
		if header.Key == key {
			return string(header.Value)
		}
	}
	return ""
}
