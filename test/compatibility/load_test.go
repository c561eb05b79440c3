package compatibility

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// loaded is a fixture on new topics. Kafka chooses a topic's id, so that id is the one stored thing that loading changes.
type loaded struct {
	fixture
	*harness.Installation
	t       *testing.T
	topicID string
}

// loadKafka stamps the records with the present time, and lifts the limits that the fixture's age would pass.
func (f fixture) loadKafka(t *testing.T) loaded {
	installed := harness.Install(t, "--partitions", "1")
	installed.Environment = append(installed.Environment, "WAYBILL_DEDUPE_WINDOW=3650d")
	admin, prefix := kadm.NewClient(installed.Client()), installed.Prefix+"."
	_, err := admin.AlterTopicConfigs(t.Context(), []kadm.AlterConfig{{Name: "retention.ms", Value: new("-1")}}, prefix+"deliveries", prefix+"outcomes")
	expect.NoError(t, err)

	var records []*kgo.Record
	for _, stored := range read[[]storedRecord](t, f.directory, recordsFile) {
		record := &kgo.Record{Topic: prefix + stored.Topic, Key: stored.Key, Value: stored.Value}
		for _, header := range stored.Headers {
			record.Headers = append(record.Headers, kgo.RecordHeader{Key: header[0], Value: []byte(header[1])})
		}
		records = append(records, record)
	}
	installed.Produce(records...)
	for group, topics := range f.Offsets {
		var offsets kadm.Offsets
		for topic, partitions := range topics {
			offsets.AddOffset(prefix+topic, 0, partitions[0], -1)
		}
		expect.NoError(t, admin.CommitAllOffsets(t.Context(), prefix+group, offsets))
	}
	topics, err := admin.ListTopics(t.Context(), prefix+"deliveries")
	expect.NoError(t, err)
	return loaded{f, installed, t, topics[prefix+"deliveries"].ID.String()}
}

func (l loaded) renamed(stored []byte) []byte {
	return bytes.ReplaceAll(stored, []byte(l.DeliveriesTopicID), []byte(l.topicID))
}

func (l loaded) loadRedis() {
	client := stack.Redis(l.t)
	for _, key := range read[[]storedKey](l.t, l.directory, redisFile) {
		for _, call := range key.Calls {
			command := []any{key.Command, l.Prefix + key.Name}
			for _, argument := range call {
				command = append(command, l.renamed(argument))
			}
			expect.NoError(l.t, client.Do(l.t.Context(), command...).Err())
		}
	}
}

// loadHistory passes the value that names the topic, and the history's format, through change.
func (l loaded) loadHistory(change func([]byte) []byte) {
	path := filepath.Join(l.DataDirectory, historyName)
	expect.NoError(l.t, os.CopyFS(path, os.DirFS(filepath.Join(l.directory, historyName))))
	database, err := pebble.Open(path, &pebble.Options{})
	expect.NoError(l.t, err)
	iterator, err := database.NewIter(nil)
	expect.NoError(l.t, err)
	for more := iterator.First(); more; more = iterator.Next() {
		if bytes.Contains(iterator.Value(), []byte(l.DeliveriesTopicID)) {
			expect.NoError(l.t, database.Set(iterator.Key(), change(iterator.Value()), nil))
		}
	}
	expect.NoError(l.t, errors.Join(iterator.Close(), database.Flush(), database.Close()))
}
