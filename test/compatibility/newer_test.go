package compatibility

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func first(t *testing.T) fixture {
	directory, err := filepath.Abs(filepath.Join("testdata", "format-1"))
	expect.NoError(t, err)
	return fixture{read[facts](t, directory, factsFile), directory}
}

func TestNewerDataInRedisIsRefusedAndLeftAsItIs(t *testing.T) {
	t.Parallel()
	for key, message := range map[string]string{
		":v1:{registry}:marker": "the registry in Redis has format 99, from a newer release",
		":v1:{ledger.0}:state":  "the ledger has format 99, from a newer release",
	} {
		installed, client := first(t).loadKafka(t), stack.Redis(t)
		installed.loadRedis()
		key = installed.Prefix + key
		expect.NoError(t, client.HSet(t.Context(), key, "format", 99).Err())
		before := client.HGetAll(t.Context(), key).String()
		process := installed.Start("--roles", "sender")
		installed.AwaitText("GET /readyz", message)
		process.Stop()
		if after := client.HGetAll(t.Context(), key).String(); after != before {
			t.Errorf("%s became %s", before, after)
		}
	}
}

func TestANewerRecordStopsItsReader(t *testing.T) {
	t.Parallel()
	for role, topic := range map[string]string{"sender": "deliveries", "relay": "retry.1s", "notifier": "alerts", "api": "outcomes"} {
		t.Run(role, func(t *testing.T) {
			installed := harness.Install(t, "--partitions", "1")
			process := installed.Serve("--roles", role, "--alert-webhook-url", harness.NewReceiver(t, nil).URL)
			topic = installed.Prefix + "." + topic
			installed.Produce(&kgo.Record{Topic: topic, Headers: []kgo.RecordHeader{{Key: "waybill-format", Value: []byte("99")}}})
			// The second refusal shows that the first did not pass over it.
			harness.Eventually(t, "two refusals", func() (int, bool) {
				refusals := strings.Count(process.Output(), topic+" partition 0 offset 0 has format 99: a newer release")
				return refusals, refusals >= 2
			})
		})
	}
}

func TestANewerBackupIsRefused(t *testing.T) {
	t.Parallel()
	content, err := os.ReadFile(filepath.Join(first(t).directory, backupFile))
	expect.NoError(t, err)
	newer := regexp.MustCompile(`"waybill_backup": *1`).ReplaceAllString(string(content), `"waybill_backup": 99`)
	restore := harness.Install(t).Launch("restore", "--other-kafka", harness.WriteFile(t, backupFile, newer))
	if restore.Wait() == 0 || !strings.Contains(restore.Output(), "format 99, from a newer release") {
		t.Error(restore.Output())
	}
}

func TestANewerHistoryIsRebuilt(t *testing.T) {
	t.Parallel()
	installed := first(t).loadKafka(t)
	installed.loadRedis()
	installed.loadHistory(func(stored []byte) []byte {
		return bytes.Replace(installed.renamed(stored), []byte(`"1 `), []byte(`"99 `), 1)
	})
	installed.Serve("--roles", "api").AwaitOutput("it is of another format")
	installed.checkAnswers()
}
