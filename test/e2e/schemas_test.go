package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

const orderProto = `syntax = "proto3"; message Order { int32 step = 1; repeated Order parts = 2; }`

// inputsOf makes topics of one partition, and returns their names and the file. Each input is the rest of its entry.
func inputsOf(t *testing.T, installed *harness.Installation, inputs ...string) (topics []string, file string) {
	content := "inputs:\n"
	for index, each := range inputs {
		topics = append(topics, fmt.Sprint(installed.Prefix, ".input", index))
		installed.MakeTopic(topics[index])
		content += fmt.Sprintf("- {topic: %s, partner_id: {constant: acme}, %s}\n", topics[index], each)
	}
	return topics, harness.WriteFile(t, "inputs.yaml", content)
}

func protobufOrder(topic string, id byte, content string) *kgo.Record {
	return &kgo.Record{Topic: topic, Key: []byte("SO-1"), Value: []byte("\x00\x00\x00\x00" + string(id) + "\x00" + content)}
}

func TestOnlyThePartitionThatNeedsASchemaWaitsForTheRegistry(t *testing.T) {
	t.Parallel()
	registry, back := srfake.New(), make(chan struct{})
	defer registry.Close()
	registry.SeedSchema("old", 1, 1, sr.Schema{Type: sr.TypeProtobuf, Schema: orderProto})
	registry.SeedSchema("new", 1, 2, sr.Schema{Type: sr.TypeProtobuf, Schema: strings.Replace(orderProto, "step", "stage", 1)})
	// For the second schema it hangs, which is worse for the others than a refusal.
	registry.Intercept(func(_ http.ResponseWriter, request *http.Request) bool {
		if request.URL.Path == "/schemas/ids/2" {
			select {
			case <-back:
			case <-request.Context().Done():
			}
		}
		return false
	})
	installed := harness.Install(t, "--partitions", "1")
	topics, file := inputsOf(t, installed, "type: {constant: waiting}, document_id: {key: true}", "type: {constant: cached}")
	first := installed.Serve("--inputs-file", file, "--schema-registry-url", registry.URL())
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, "")
	seen := func(count int) (all []string) {
		for _, request := range receiver.Await(count) {
			all = append(all, request.Get("type")+request.Get("data"))
		}
		return all
	}

	installed.Produce(protobufOrder(topics[0], 1, "\x08\x01"), protobufOrder(topics[0], 2, "\x08\x02"), protobufOrder(topics[0], 1, "\x08\x03"))
	receiver.Await(1)
	installed.AwaitMetric("waybill_partitions_awaiting_schema", 1)
	first.AwaitOutput("events wait until the Schema Registry gives schema id 2")
	// The first of these has more messages than the limit, and its partition goes on too.
	tooMany := protobufOrder(topics[1], 1, strings.Repeat("\x12\x00", 200_000))
	installed.Produce(tooMany, protobufOrder(topics[1], 1, "\x08\x07"), harness.Event("acme", "other", "1", `{}`))
	early := seen(3)
	slices.Sort(early)
	expect.Equal(t, "what comes meanwhile", fmt.Sprint(early), `[cached{"step":7,"parts":[]} order.changed{} waiting{"step":1,"parts":[]}]`)
	expectDeadLetters(t, installed, "more than 100000 messages")
	installed.Must(http.StatusOK, "GET /readyz", "")

	// A process that stops meanwhile has committed nothing that waits.
	first.Stop()
	installed.Serve("--inputs-file", file, "--schema-registry-url", registry.URL())
	close(back)
	expect.Equal(t, "what has waited", fmt.Sprint(seen(5)[3:]), `[waiting{"stage":2,"parts":[]} waiting{"step":3,"parts":[]}]`)
	installed.AwaitZero("waybill_partitions_awaiting_schema")
}

func TestInputsCheckShowsWhatFanOutThenDoes(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	topics, file := inputsOf(t, installed, "format: connect, type: {pointer: /op, map: {c: order.created}}, document_id: {key: /id}, data: {pointer: /after}", "type: {constant: wrapped}")
	check := []string{"inputs", "check", "--inputs-file", file}
	expect.Contains(t, run(t, installed, 0, check...), "it has no records yet")
	expect.Contains(t, run(t, installed, 1, "inputs", "check"), "there is no input to check")
	expect.Contains(t, run(t, installed, 1, "inputs", "check", "--inputs-file", harness.WriteFile(t, "other.yaml", "inputs: [{topic: nowhere}]")), "the topic does not exist")

	row := func(value string) *kgo.Record {
		return &kgo.Record{Topic: topics[0], Key: []byte(`{"id":7}`), Value: []byte(value)}
	}
	const wrapped = `{"schema":{"type":"string"},"payload":"{}"}`
	installed.Produce(row(`{"op":"c"}`), row(`{"op":"r"}`), &kgo.Record{Topic: topics[0]}, row(`{"op":"c","after":{"note":"\u001b[2J"}}`), &kgo.Record{Topic: topics[1], Value: []byte(wrapped)})
	shown := run(t, installed, 1, check...)
	expect.Contains(t, shown, "offset 0, ", "data: the member at /after is missing", `is "r", which its map lacks`, "it is a tombstone",
		`"type":"order.created","partner_id":"acme","document_id":"7"`, "format: connect", "it has no document_id", "1 input did not pass")
	expect.Lacks(t, run(t, installed, 0, append(check, "--records", "3")...), "invalid")
	expect.Contains(t, run(t, installed, 0, append(check, "--records", "1", "--json")...), `"result": "event"`)

	first := installed.Serve()
	expect.Contains(t, run(t, installed, 1, check...), "there is no partner acme")
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, "")
	first.Stop()
	process := installed.Serve("--inputs-file", file)
	for _, request := range receiver.Await(2) {
		expect.Contains(t, shown, `"data":`+request.Get("data"))
	}
	expectDeadLetters(t, installed, "the member at /after is missing")
	installed.AwaitMetric(`waybill_events_total{result="unmapped"}`, 1)
	process.AwaitOutput("give the input " + topics[1] + " format: connect")
}
