package publish_test

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"go.uber.org/goleak"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/publish"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const topic = "waybill.events"

func start(t *testing.T, options ...kgo.Opt) (*publish.Publisher, *kfake.Cluster) {
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(5, topic), kfake.BrokerConfigs(map[string]string{"message.max.bytes": "2097152"}))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Close)
	publisher, err := publish.New(topic, append(options, kgo.SeedBrokers(cluster.ListenAddrs()...))...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = publisher.Close(t.Context()) }) // The context has ended, so nothing is waited for.
	return publisher, cluster
}

func consume(t *testing.T, cluster *kfake.Cluster, count int) (records []*kgo.Record) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	client, err := kgo.NewClient(kgo.SeedBrokers(cluster.ListenAddrs()...), kgo.ConsumeTopics(topic))
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	for len(records) < count {
		records = append(records, client.PollFetches(ctx).Records()...)
		if ctx.Err() != nil {
			t.Fatalf("got %d records, want %d", len(records), count)
		}
	}
	return records
}

func paid(data string) event.Event {
	return event.Event{Type: "order.paid", PartnerID: "acme", DocumentID: "SO-1", Data: []byte(data)}
}

func TestEventsKeepTheirKeyIDAndOrderWhateverTheOptions(t *testing.T) {
	publisher, cluster := start(t, kgo.RequiredAcks(kgo.LeaderAck()), kgo.RecordPartitioner(kgo.RoundRobinPartitioner()), kgo.ProducerBatchCompression(kgo.NoCompression()))
	cluster.ControlKey(int16(kmsg.Produce), func(request kmsg.Request) (kmsg.Response, error, bool) {
		if acks := request.(*kmsg.ProduceRequest).Acks; acks != -1 {
			t.Errorf("acks is %d", acks)
		}
		return nil, nil, false
	})
	largest := `{"a":"` + strings.Repeat("x", event.MaxDataBytes-8) + `"}`
	first, err := publisher.Publish(t.Context(), paid(largest))
	if err != nil {
		t.Fatal(err)
	}
	ids, data, results := []string{first}, []string{largest}, make(chan error, 50)
	for step := range cap(results) {
		data = append(data, fmt.Sprintf(`{"step":%d.0}`, step))
		id, err := publisher.PublishAsync(t.Context(), paid(" "+data[step+1]), func(_ string, err error) { results <- err })
		ids = append(ids, id)
		if err != nil {
			t.Fatal(err)
		}
	}
	if err := publisher.Flush(t.Context()); err != nil || len(results) != cap(results) {
		t.Fatalf("%d results after Flush, %v", len(results), err)
	}
	for index, stored := range consume(t, cluster, len(ids)) {
		var got event.Event
		if err := got.ParseJSON(stored.Value); err != nil || got.ID != ids[index] || string(got.Data) != data[index] || got.OccurredAt.IsZero() ||
			string(stored.Key) != "acme/SO-1" || stored.Offset != int64(index) || stored.ProducerID < 0 {
			t.Fatalf("record %d is %.200s at offset %d, %v", index, stored.Value, stored.Offset, err)
		}
	}
}

func TestAnInvalidEventIsNotSent(t *testing.T) {
	publisher, _ := start(t)
	unaddressed := paid(`{}`)
	unaddressed.PartnerID = ""
	for want, invalid := range map[string]event.Event{
		"partner_id: is required": unaddressed, "must be a JSON object": paid(`[]`), "not valid JSON": paid(`{`),
		"limit of 1 MiB": paid(`{"a":"` + strings.Repeat("x", event.MaxDataBytes) + `"}`),
	} {
		_, err := publisher.PublishAsync(t.Context(), invalid, func(string, error) { t.Error("it was sent") })
		if !errors.Is(err, publish.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := publisher.Flush(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestACallerThatGivesUpFailsNoOtherEvent(t *testing.T) {
	publisher, cluster := start(t, kgo.ManualFlushing())
	impatient, cancel := context.WithCancel(t.Context())
	results := make(chan error, 2)
	for _, ctx := range []context.Context{impatient, t.Context()} {
		if _, err := publisher.PublishAsync(ctx, paid(`{}`), func(_ string, err error) { results <- err }); err != nil {
			t.Fatal(err)
		}
	}
	cancel()
	if id, err := publisher.Publish(impatient, paid(`{}`)); id == "" || !errors.Is(err, context.Canceled) {
		t.Errorf("got %q, %v", id, err)
	}
	if err := errors.Join(publisher.Close(t.Context()), <-results, <-results); err != nil {
		t.Fatal(err)
	}
	consume(t, cluster, 2)
	if id, err := publisher.Publish(t.Context(), paid(`{}`)); id == "" || !errors.Is(err, kgo.ErrClientClosed) {
		t.Errorf("after Close: got %q, %v", id, err)
	}
}

func TestIdempotenceCannotBeTurnedOff(t *testing.T) {
	if _, err := publish.New(topic, kgo.SeedBrokers("kafka.invalid:1"), kgo.DisableIdempotentWrite()); err == nil || !strings.Contains(err.Error(), "idempotent") {
		t.Errorf("got %v", err)
	}
}

func TestThePackageBringsNoneOfTheServersDependencies(t *testing.T) {
	listed, err := exec.Command("go", "list", "-deps", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	for _, heavy := range []string{"redis", "goavro", "huma", "zap", "prometheus", "jsonschema", "kfake", "yaml"} {
		if strings.Contains(string(listed), heavy) {
			t.Errorf("it depends on %s", heavy)
		}
	}
}

func TestKeyedByPartnerAllItsEventsShareAPartitionInOrder(t *testing.T) {
	publisher, cluster := start(t)
	const count = 12
	for step := range count {
		published := paid(fmt.Sprintf(`{"step":%d}`, step))
		published.DocumentID = fmt.Sprint("SO-", step)
		if _, err := publisher.KeyedBy(event.KeyByPartner).Publish(t.Context(), published); err != nil {
			t.Fatal(err)
		}
	}
	records := consume(t, cluster, count)
	for step, record := range records {
		if string(record.Key) != "acme" || record.Partition != records[0].Partition || !strings.Contains(string(record.Value), fmt.Sprintf(`{"step":%d}`, step)) {
			t.Errorf("step %d has the key %q on partition %d: %s", step, record.Key, record.Partition, record.Value)
		}
	}

	if _, err := publisher.KeyedBy("site").Publish(t.Context(), paid("{}")); !errors.Is(err, publish.ErrInvalid) {
		t.Errorf("an unknown key_by gave %v", err)
	}
	if _, err := publisher.Publish(t.Context(), paid("{}")); err != nil {
		t.Fatal(err)
	}
	if !slices.ContainsFunc(consume(t, cluster, count+1), func(record *kgo.Record) bool { return string(record.Key) == "acme/SO-1" }) {
		t.Error("the first publisher no longer keys by document")
	}
}
