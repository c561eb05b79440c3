//go:build full

package faults

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

const tieredProperties = `remote.log.storage.system.enable=true
remote.log.storage.manager.class.name=org.apache.kafka.server.log.remote.storage.LocalTieredStorage
remote.log.storage.manager.impl.prefix=rsm.config.
rsm.config.dir=%s
remote.log.metadata.manager.listener.name=PLAINTEXT
remote.log.metadata.manager.impl.prefix=rlmm.config.
rlmm.config.remote.log.metadata.topic.replication.factor=1
rlmm.config.remote.log.metadata.topic.num.partitions=1
remote.log.manager.task.interval.ms=500
log.retention.check.interval.ms=500
`

func TestDeliveriesInTheRemoteTierAreSentAndShowAsStalledWhileItIsAway(t *testing.T) {
	requireLong(t)
	remote := filepath.Join(t.TempDir(), "remote")
	expect.NoError(t, os.Mkdir(remote, 0o755))
	broker := stack.EarlyTieredKafka.Own(t, fmt.Sprintf(tieredProperties, remote))
	installed := harness.InstallOn(t, broker.Address, stack.RedisAddress(t), "--partitions", "1")
	admin, deliveries := kadm.NewClient(installed.Client()), installed.Prefix+".deliveries"
	for key, value := range map[string]string{"remote.storage.enable": "true", "local.retention.ms": "1000", "segment.ms": "1000"} {
		altered, err := admin.AlterTopicConfigs(t.Context(), []kadm.AlterConfig{{Name: key, Value: &value}}, deliveries)
		expect.NoError(t, errors.Join(err, altered[0].Err))
	}
	first := installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	early := installed.AddEndpoint("early", receiver.URL+"/early", `"status": "paused"`)
	late := installed.AddEndpoint("late", receiver.URL+"/late", `"status": "paused"`)
	awaitRemote := func() {
		ends, err := admin.ListEndOffsets(t.Context(), deliveries)
		expect.NoError(t, err)
		harness.Eventually(t, "the deliveries to leave the broker's disk", func() (int64, bool) {
			time.Sleep(pollPause)
			locals, _ := admin.ListLocalLogStartOffsets(t.Context(), deliveries)
			return locals[deliveries][0].Offset, locals[deliveries][0].Offset >= ends[deliveries][0].Offset
		})
	}
	for count, partner := range []string{"early", "late"} {
		installed.Produce(harness.Steps(partner, 10, 0, 5)...)
		installed.Consume("deliveries", 50*(count+1))
		awaitRemote()
	}

	// A process with nothing in memory or on its disk must get all from the remote tier.
	first.Stop()
	expect.NoError(t, os.RemoveAll(installed.DataDirectory))
	installed.Serve()
	installed.Must(200, "PATCH "+early.Path, `{"status": "active"}`)
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 50), 0)
	installed.AwaitValue("GET /v1/events/d0-0?partner_id=early", "deliveries.0.status", "succeeded")

	expect.NoError(t, os.Rename(remote, remote+".away"))
	installed.Must(200, "PATCH "+late.Path, `{"status": "active"}`)
	installed.AwaitText("GET /readyz", "cannot be read from Kafka")
	installed.AwaitMetric("waybill_endpoints_stalled", 1)
	const cause = "cannot read the delivery from Kafka"
	installed.AwaitText("GET /v1/events?event_id=d0-0&partner_id=late", cause)
	expect.Contains(t, installed.Must(200, "GET /v1/events/d0-0?partner_id=late", "").Body, cause)
	for _, arguments := range [][]string{{"status"}, {"trace", "d0-0", "--url", installed.URL, "--api-key", harness.OperatorKey}} {
		command := installed.Launch(arguments...)
		command.Wait()
		expect.Contains(t, command.Output(), cause)
	}

	// The broker makes an empty one when it finds none.
	expect.NoError(t, errors.Join(os.RemoveAll(remote), os.Rename(remote+".away", remote)))
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 100), 0)
	installed.AwaitOK("GET /readyz")
	expect.Equal(t, "the attempts", installed.AwaitValue("GET /v1/events/d0-0?partner_id=late", "deliveries.0.status", "succeeded").Get("deliveries.0.attempt"), "1")
}
