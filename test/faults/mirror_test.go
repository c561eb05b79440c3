//go:build full

package faults

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// The drill follows docs/backup.md, with the properties that it prints.
func TestFailingOverToAMirrorLosesNothingAndRepeatsNothing(t *testing.T) {
	requireLong(t)
	primary, standby := stack.CurrentKafka.Own(t, ""), stack.CurrentKafka.Own(t, "")
	installed := harness.InstallOn(t, primary.Address, stack.RedisAddress(t))
	source := kadm.NewClient(installed.Client())
	serving := installed.Serve()

	// Retention has taken the start of every log, so the mirror's offsets will differ.
	installed.AddEndpoint("past", harness.NewReceiver(t, nil).URL+"/a", "")
	installed.AddEndpoint("past", harness.NewReceiver(t, nil).URL+"/b", "")
	installed.Produce(harness.Steps("past", 7, 0, 1)...)
	installed.Consume("outcomes", 14)
	trim(t, source, installed.Prefix+".events", installed.Prefix+".deliveries", installed.Prefix+".outcomes")

	// The two endpoints are on different partitions. One gets everything, and the other refuses from step 2 on.
	var refusing atomic.Bool
	refusing.Store(true)
	receiver := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
		if request.URI == "/behind" && request.Get("data.step") >= "2" && refusing.Load() {
			return http.StatusInternalServerError
		}
		return http.StatusOK
	})
	level := installed.AddEndpoint("acme", receiver.URL+"/level", "")
	behind := installed.AddEndpoint("acme", receiver.URL+"/behind", `"policy": {"retry_intervals": ["1h"]}`)
	installed.Produce(harness.Steps("acme", 10, 0, 4)...)
	installed.Consume("outcomes", 40+20+10)
	cursor := installed.Must(200, "GET "+level.Path+"/feed?limit=5", "").Get("next_cursor")
	backup := filepath.Join(t.TempDir(), "backup.json")
	expect.Equal(t, "backup", installed.Launch("backup", backup).Wait(), 0)

	mirrored := *installed
	mirrored.Kafka, mirrored.Environment = standby.Address, append(slices.Clone(installed.Environment), "WAYBILL_KAFKA_BROKERS="+standby.Address)
	expect.Equal(t, "topics apply", mirrored.Launch("topics", "apply", "--partitions", "2").Wait(), 0)
	target := kadm.NewClient(mirrored.Client())
	mirror := stack.OwnMirrorMaker(t, harness.Snippet(t, "backup.md", "Failing over to a second cluster",
		"kafka-east:9092", primary.Address, "kafka-west:9092", standby.Address, "waybill", installed.Prefix)+oneBrokerMirror)
	awaitCopy(t, source, target, installed.Prefix+".events", installed.Prefix+".deliveries", installed.Prefix+".outcomes")
	mirror.Kill()

	// The mirror was stopped in the middle: of step 4 it has the events and fan-out's offsets, but only one partition's deliveries.
	serving.Stop()
	fanout := installed.Serve("--roles", "fanout")
	installed.Produce(harness.Steps("acme", 10, 4, 5)...)
	made := installed.Consume("deliveries", 80+20)
	fanout.Stop()
	mirrored.Produce(harness.Steps("acme", 10, 4, 5)...)
	copyLastStep(t, &mirrored, made, level.ID)
	ends, err := target.ListEndOffsets(t.Context(), installed.Prefix+".events")
	expect.NoError(t, errors.Join(err, target.CommitAllOffsets(t.Context(), installed.Prefix+".fanout", ends.Offsets())))
	primary.Kill()

	client := stack.Redis(t)
	expect.NoError(t, client.Del(t.Context(), client.Keys(t.Context(), installed.Prefix+":*").Val()...).Err())
	expect.Equal(t, "a restore that was not told of the move", mirrored.Launch("restore", backup).Wait(), 1)
	restore := mirrored.Launch("restore", backup, "--other-kafka")
	expect.Equal(t, "restore", restore.Wait(), 0)
	expect.Contains(t, restore.Output(), "with 30 waiting deliveries")
	mirrored.Serve()
	mirrored.AwaitValue("GET /v1/events/d9-2?partner_id=acme", "deliveries.1.attempt", "1")
	expect.Equal(t, "what waits", harness.Column(mirrored.Must(200, "GET /v1/events/d9-2?partner_id=acme", ""), "deliveries", "status"), "succeeded pending")

	refusing.Store(false)
	mirrored.Must(200, "PATCH "+behind.Path, `{"status": "active"}`)
	mirrored.Produce(harness.Steps("acme", 10, 5, 6)...)
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 2*60), 0)
	for _, endpoint := range []harness.Endpoint{level, behind} {
		mirrored.AwaitValue("GET "+endpoint.Path+"/deliveries?status=pending", "data", "[]")
		expect.Equal(t, "deliveries in the history", len(strings.Fields(harness.Column(mirrored.Must(200, "GET "+endpoint.Path+"/deliveries?limit=100&status=succeeded", ""), "data", "id"))), 60)
	}
	expect.Equal(t, "the attempts of one that was refused", harness.Column(mirrored.Must(200, "GET /v1/events/d9-2?partner_id=acme", ""), "deliveries.1.attempts", "status_code"), "500 200")
	expect.Contains(t, mirrored.Must(400, "GET "+level.Path+"/feed?cursor="+cursor, "").Body, "before the service moved")
	mirrored.Must(200, "GET "+level.Path+"/feed?cursor="+mirrored.Must(200, "GET "+level.Path+"/feed", "").Get("next_cursor"), "")
}

// oneBrokerMirror is what MirrorMaker needs on clusters without replicas.
const oneBrokerMirror = `
replication.factor = 1
checkpoints.topic.replication.factor = 1
heartbeats.topic.replication.factor = 1
offset-syncs.topic.replication.factor = 1
offset.storage.replication.factor = 1
offset.storage.partitions = 1
status.storage.replication.factor = 1
config.storage.replication.factor = 1
`

func trim(t *testing.T, admin *kadm.Client, topics ...string) {
	ends, err := admin.ListEndOffsets(t.Context(), topics...)
	expect.NoError(t, err)
	deleted, err := admin.DeleteRecords(t.Context(), ends.Offsets())
	expect.NoError(t, errors.Join(err, deleted.Error()))
}

func awaitCopy(t *testing.T, source, target *kadm.Client, topics ...string) {
	count := func(admin *kadm.Client) (records int64) {
		starts, _ := admin.ListStartOffsets(t.Context(), topics...)
		ends, _ := admin.ListEndOffsets(t.Context(), topics...)
		ends.Each(func(end kadm.ListedOffset) { records += end.Offset - starts[end.Topic][end.Partition].Offset })
		return records
	}
	harness.Eventually(t, "the mirror to catch up", func() (string, bool) {
		time.Sleep(pollPause)
		copied, all := count(target), count(source)
		return fmt.Sprint(copied, " of ", all), copied == all
	})
}

// copyLastStep does what MirrorMaker would have done for one endpoint's partition.
func copyLastStep(t *testing.T, mirrored *harness.Installation, made []*kgo.Record, endpointID string) {
	producer := mirrored.Client(kgo.RecordPartitioner(kgo.ManualPartitioner()))
	copied := 0
	for _, each := range made {
		if string(each.Key) == endpointID && bytes.Contains(each.Value, []byte(`"step":4`)) {
			copied++
			expect.NoError(t, producer.ProduceSync(t.Context(), &kgo.Record{
				Topic: each.Topic, Partition: each.Partition, Key: each.Key, Value: each.Value, Headers: each.Headers, Timestamp: each.Timestamp,
			}).FirstErr())
		}
	}
	expect.Equal(t, "deliveries of the last step", copied, 10)
}
