//go:build full

package faults

import (
	"path/filepath"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// onTopic returns the steps of ten documents, for another topic than the usual.
func onTopic(topic, partner string, first, end int) []*kgo.Record {
	records := harness.Steps(partner, 10, first, end)
	for _, each := range records {
		each.Topic = topic
	}
	return records
}

func deleteTopic(t *testing.T, admin *kadm.Client, name string) {
	t.Helper()
	_, err := admin.DeleteTopic(t.Context(), name)
	expect.NoError(t, err)
}

func TestABrokerWithoutTopicIDsLosesNothingOfASecondInputOrOfOneMadeAnew(t *testing.T) {
	broker := stack.KafkaWithoutTopicIDs.Own(t, "")
	installed := harness.InstallOn(t, broker.Address, stack.RedisAddress(t), "--partitions", "1")
	admin, second := kadm.NewClient(installed.Client()), installed.Prefix+"-billing"
	installed.MakeTopic(second)
	installed.Environment = append(installed.Environment, "WAYBILL_INPUTS_FILE="+harness.WriteFile(t, "inputs.yaml", "inputs: [{topic: "+second+"}]"))
	process := installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, "")
	published := 0
	// Each call begins where the last ended, and waits for all so far.
	publish := func(topic string, steps int, meanwhile func()) {
		t.Helper()
		installed.Produce(onTopic(topic, "acme", published, published+steps)...)
		published += steps
		meanwhile()
		expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 10*published), 0)
	}
	publish(installed.Prefix+".events", 2, func() {})
	publish(second, 1, func() {})

	// While Waybill is down, the topic is made anew and grows past where the old one ended.
	process.Stop()
	deleteTopic(t, admin, second)
	installed.MakeTopic(second)
	publish(second, 3, func() { process = installed.Serve() })
	expect.Contains(t, process.Output(), second+" partition 0 no longer has the record")

	// While it runs, the topic is made anew and stays shorter.
	deleteTopic(t, admin, second)
	installed.MakeTopic(second)
	publish(second, 1, func() {})

	// A restore cannot know the ids that fan-out had made up, and must repeat nothing all the same.
	backup := filepath.Join(t.TempDir(), "backup.json")
	expect.Equal(t, "backup", installed.Launch("backup", backup).Wait(), 0)
	process.Stop()
	client := stack.Redis(t)
	expect.NoError(t, client.Del(t.Context(), client.Keys(t.Context(), installed.Prefix+":*").Val()...).Err())
	expect.Equal(t, "restore", installed.Launch("restore", backup).Wait(), 0)
	installed.Produce(onTopic(second, "acme", published-1, published)...)
	publish(second, 1, func() { installed.Serve() })
}
