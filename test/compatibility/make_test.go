package compatibility

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

var (
	newFixture = flag.String("make", "", "the name of a fixture to add to testdata")
)

const endpointOptions = `"headers": {"X-Tenant": "north"}, "auth": {"type": "bearer", "token": "the-partners-token"},
	"policy": {"retry_intervals": ["1h", "1h"], "terminal_statuses": [422], "suspend_after": 0}`

// data has spellings that a JSON library would change.
func data(id string) string { return fmt.Sprintf(`{"id":%q,"price":1.50,"name":"\u00e9\/é"}`, id) }

func event(id string) *kgo.Record { return harness.Event("acme", "order", id, data(id)) }

// TestMakeFixture leaves an event at each stage. Nothing in it may depend on its age, so what waits in the ledger
// has had an attempt: `hold` would end any other wait.
//
//	go test -tags full ./test/compatibility -run MakeFixture -make NAME
func TestMakeFixture(t *testing.T) {
	if *newFixture == "" {
		t.Skip("-make names no fixture")
	}
	directory, err := filepath.Abs(filepath.Join("testdata", *newFixture))
	expect.NoError(t, err)
	expect.NoError(t, os.Mkdir(directory, 0o755))
	installed := harness.Install(t, "--partitions", "1")
	made := facts{Answers: map[string]json.RawMessage{}}

	// Without a relay and a notifier, their records stay unread.
	process := installed.Serve("--roles", "api,fanout,sender")
	receiver := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
		return map[string]int{"delivered": 200, "rejected": 422, "retrying": 500}[request.Get("data.id")]
	})
	installed.Must(201, "POST /v1/partners", `{"id": "acme", "name": "Acme Ltd", "policy": {"timeout": "7s"}}`)
	installed.Must(201, "POST /v1/event_types", `{"name": "order.changed", "document_pointer": "/id", "schema": {"type": "object"}}`)
	made.PartnerKey = installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key")
	made.Endpoint = installed.AddEndpoint("acme", receiver.URL, endpointOptions)
	made.Endpoint.Secret = installed.Must(200, "PATCH "+made.Endpoint.Path, `{"rotate_secret": true}`).Get("secret")
	deleted := installed.AddEndpoint("gone", receiver.URL, "")
	installed.Must(204, "DELETE "+deleted.Path, "")
	installed.Produce(event("delivered"), event("delivered"), event("rejected"), event("retrying"),
		harness.Event("gone", "order", "unrouted", `{}`), kgo.StringRecord("invalid"))
	installed.AwaitMetric(`waybill_outcomes_total{result="retrying"}`, 1)
	process.Stop()

	process = installed.Serve("--roles", "fanout")
	installed.Produce(event("unread-by-the-sender"))
	installed.AwaitMetric(`waybill_events_total{result="accepted"}`, 1)
	process.Stop()
	installed.Produce(event("unread-by-the-fan-out"))

	process = installed.Serve("--roles", "api")
	paths := []string{"/v1/partners", "/v1/api_keys", "/v1/event_types", "/v1/audit_log", made.Endpoint.Path}
	for _, request := range receiver.Requests()[:2] {
		paths = append(paths, made.Endpoint.Path+"/deliveries/"+request.Header.Get("Webhook-Id"))
	}
	for _, path := range paths {
		installed.AwaitOK("GET " + path)
		made.Answers["GET "+path] = json.RawMessage(installed.Must(200, "GET "+path, "").Body)
	}
	process.Stop()

	write(t, directory, recordsFile, dumpKafka(t, installed, &made))
	write(t, directory, redisFile, dumpRedis(t, installed))
	write(t, directory, factsFile, made)
	expect.NoError(t, os.CopyFS(filepath.Join(directory, historyName), os.DirFS(filepath.Join(installed.DataDirectory, historyName))))
	// The first release had no such command, so this tree's binary takes the backup.
	installed.Binary = ""
	if installed.Launch("backup", filepath.Join(directory, backupFile)).Wait() != 0 {
		t.Error("the backup failed")
	}
}

func dumpKafka(t *testing.T, installed *harness.Installation, made *facts) (records []storedRecord) {
	admin, prefix := kadm.NewClient(installed.Client()), installed.Prefix+"."
	topics, err := admin.ListTopics(t.Context())
	expect.NoError(t, err)
	made.DeliveriesTopicID = topics[prefix+"deliveries"].ID.String()
	ends, err := admin.ListEndOffsets(t.Context())
	expect.NoError(t, err)
	for _, topic := range topics.Names() {
		name, ours := strings.CutPrefix(topic, prefix)
		if !ours {
			continue
		}
		for _, record := range installed.Consume(name, int(ends[topic][0].Offset)) {
			stored := storedRecord{Topic: name, Partition: record.Partition, Key: record.Key, Value: record.Value}
			for _, header := range record.Headers {
				stored.Headers = append(stored.Headers, [2]string{header.Key, string(header.Value)})
			}
			records = append(records, stored)
		}
	}
	made.Offsets = map[string]map[string]map[int32]int64{}
	for _, group := range []string{"fanout", "sender"} {
		offsets, err := admin.FetchOffsets(t.Context(), prefix+group)
		expect.NoError(t, err)
		made.Offsets[group] = map[string]map[int32]int64{}
		offsets.Each(func(each kadm.OffsetResponse) {
			made.Offsets[group][strings.TrimPrefix(each.Topic, prefix)] = map[int32]int64{each.Partition: each.At}
		})
	}
	return records
}

func dumpRedis(t *testing.T, installed *harness.Installation) (keys []storedKey) {
	ctx, client := t.Context(), stack.Redis(t)
	for _, name := range slices.Sorted(slices.Values(client.Keys(ctx, installed.Prefix+":*").Val())) {
		key := storedKey{Name: strings.TrimPrefix(name, installed.Prefix)}
		call := func(command string, arguments ...string) {
			var encoded [][]byte
			for _, argument := range arguments {
				encoded = append(encoded, []byte(argument))
			}
			key.Command, key.Calls = command, append(key.Calls, encoded)
		}
		switch kind := client.Type(ctx, name).Val(); kind {
		case "string":
			call("SET", client.Get(ctx, name).Val())
		case "hash":
			for field, value := range client.HGetAll(ctx, name).Val() {
				call("HSET", field, value)
			}
		case "zset":
			for _, member := range client.ZRangeWithScores(ctx, name, 0, -1).Val() {
				call("ZADD", fmt.Sprint(member.Score), fmt.Sprint(member.Member))
			}
		case "stream":
			for _, entry := range client.XRange(ctx, name, "-", "+").Val() {
				arguments := []string{entry.ID}
				for field, value := range entry.Values {
					arguments = append(arguments, field, fmt.Sprint(value))
				}
				call("XADD", arguments...)
			}
		default:
			t.Fatalf("%s is a %s, which this dump cannot hold yet", name, kind)
		}
		keys = append(keys, key)
	}
	return keys
}

func write[T any](t *testing.T, directory, name string, value T) {
	content, err := json.Marshal(value)
	expect.NoError(t, err)
	content = bytes.ReplaceAll(content, []byte("},{"), []byte("},\n{"))
	expect.NoError(t, os.WriteFile(filepath.Join(directory, name), append(content, '\n'), 0o644))
}
