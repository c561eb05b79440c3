package e2e

import (
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestADeletedInputIsReportedAndTheOthersGoOn(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	admin, billing := kadm.NewClient(installed.Client()), installed.Prefix+"-billing"
	installed.MakeTopic(billing)
	installed.Environment = append(installed.Environment, "WAYBILL_INPUTS_FILE="+harness.WriteFile(t, "inputs.yaml", "inputs: [{topic: "+billing+"}]"))
	first := installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, "")
	publish := func(topic string, step int) {
		record := harness.Steps("acme", 1, step, step+1)[0]
		record.Topic = topic
		installed.Produce(record)
		expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, step+1), 0)
	}
	publish(billing, 0)
	_, err := admin.DeleteTopic(t.Context(), billing)
	expect.NoError(t, err)
	publish(installed.Prefix+".events", 1)
	first.Stop()

	second := installed.Serve()
	publish(installed.Prefix+".events", 2)
	installed.AwaitMetric("waybill_inputs_missing", 1)
	expect.Contains(t, second.Output(), "input topics do not exist", billing)
	installed.Must(200, "GET /readyz", "")
	expect.Contains(t, run(t, installed, 0, "status"), "fanout")
	installed.MakeTopic(billing)
	publish(billing, 3)
	installed.AwaitZero("waybill_inputs_missing")
}

func TestWhatWaybillWritesHasTheCompressionThatIsSet(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--kafka-compression", "GZIP")
	installed.AddEndpoint("acme", harness.NewReceiver(t, nil).URL, "")
	installed.Must(202, "POST /v1/events", `{"type": "a", "partner_id": "acme", "data": {"text": %q}}`, strings.Repeat("a", 5000))
	const gzip = 1
	for _, topic := range []string{"events", "deliveries"} {
		expect.Equal(t, topic, installed.Consume(topic, 1)[0].Attrs.CompressionType(), gzip)
	}
	expect.Contains(t, run(t, installed, 1, "serve", "--kafka-compression", "brotli"), "WAYBILL_KAFKA_COMPRESSION", "zstd")
}
