package compatibility

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/linkedin/goavro/v2"
	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/waybill-hq/waybill/schemas"
	"github.com/waybill-hq/waybill/test/check"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestAnInstallationCarriesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	eachFixture(t, func(t *testing.T, stored fixture) {
		installed := stored.loadKafka(t)
		installed.loadRedis()
		installed.loadHistory(installed.renamed)
		process := installed.Serve("--roles", "api")
		installed.checkAnswers()
		if strings.Contains(process.Output(), "rebuilding the history") {
			t.Error("the history was not opened, but rebuilt")
		}
		installed.checkWork()
	})
}

func TestABackupAndTheTopicsBringAnInstallationBack(t *testing.T) {
	t.Parallel()
	eachFixture(t, func(t *testing.T, stored fixture) {
		installed := stored.loadKafka(t)
		if installed.Launch("restore", "--other-kafka", filepath.Join(stored.directory, backupFile)).Wait() != 0 {
			t.Fatal("the restore failed")
		}
		installed.Serve("--roles", "api")
		installed.checkAnswers()
		installed.checkWork()
	})
}

func TestThePublishedSchemasReadEveryRecord(t *testing.T) {
	t.Parallel()
	codecs := map[uint64]*goavro.Codec{}
	files, err := fs.Glob(schemas.Files, "*.avsc")
	expect.NoError(t, err)
	for _, file := range files {
		schema, err := schemas.Files.ReadFile(file)
		expect.NoError(t, err)
		codec, err := goavro.NewCodec(string(schema))
		expect.NoError(t, err)
		codecs[codec.Rabin] = codec
	}
	eachFixture(t, func(t *testing.T, stored fixture) {
		kinds := map[uint64]bool{}
		for _, record := range read[[]storedRecord](t, stored.directory, recordsFile) {
			if record.Topic == "events" || slices.Contains(record.Headers, [2]string{"waybill-reason", "invalid_event"}) {
				continue
			}
			fingerprint, _, err := goavro.FingerprintFromSOE(record.Value)
			expect.NoError(t, err)
			if codecs[fingerprint] == nil {
				t.Fatalf("no schema has the fingerprint of a record on %s", record.Topic)
			}
			_, _, err = codecs[fingerprint].NativeFromSingle(record.Value)
			expect.NoError(t, err)
			kinds[fingerprint] = true
		}
		if len(kinds) < 5 {
			t.Errorf("%d kinds of record, want deliveries, retries, outcomes, skips and alerts", len(kinds))
		}
	})
}

// checkAnswers allows new members, and nothing else.
func (l loaded) checkAnswers() {
	for line, stored := range l.Answers {
		// The API forgets a delivery after 30 days. Package history reads the fixtures' rows whatever their age.
		created, _ := time.Parse(time.RFC3339, harness.Answer{Body: string(stored)}.Get("created_at"))
		if strings.Contains(line, "/deliveries/") && time.Since(created) > 29*24*time.Hour {
			continue
		}
		answer := l.Await(line, "a current history", func(answer harness.Answer) bool {
			return answer.Status != http.StatusServiceUnavailable && slices.Contains([]string{"", "0"}, answer.Header.Get("Waybill-History-Lag"))
		})
		var before, now any
		expect.NoError(l.t, json.Unmarshal(stored, &before))
		expect.NoError(l.t, json.Unmarshal([]byte(answer.Body), &now))
		l.compare(line, before, now)
	}
	l.As(l.PartnerKey).Must(http.StatusOK, "GET "+l.Endpoint.Path, "")
}

func (l loaded) compare(path string, before, now any) {
	members, _ := now.(map[string]any)
	items, _ := now.([]any)
	switch before := before.(type) {
	case map[string]any:
		for name, value := range before {
			l.compare(path+" "+name, value, members[name])
		}
	case []any:
		// A restore adds an entry at the front.
		if strings.HasSuffix(path, "audit_log data") {
			items = items[max(0, len(items)-len(before)):]
		}
		if len(items) != len(before) {
			l.t.Errorf("%s had %d items, and has %d", path, len(before), len(items))
			return
		}
		for index, value := range before {
			l.compare(fmt.Sprint(path, " ", index), value, items[index])
		}
	default:
		if before != now {
			l.t.Errorf("%s was %v, and is %v", path, before, now)
		}
	}
}

// checkWork starts the other roles. What was unfinished must arrive in order, and nothing else.
func (l loaded) checkWork() {
	receiver, supervisors := harness.NewReceiver(l.t, nil), harness.NewReceiver(l.t, nil)
	l.Must(http.StatusOK, "PATCH "+l.Endpoint.Path, `{"url": %q}`, receiver.URL)
	l.Serve("--alert-webhook-url", supervisors.URL)
	// The retry may not be due yet.
	l.Must(http.StatusOK, "PATCH "+l.Endpoint.Path, `{"status": "active"}`)
	l.Produce(event("delivered"), event("new"))

	var history check.History
	for _, id := range []string{"retrying", "unread-by-the-sender", "unread-by-the-fan-out", "new"} {
		history.Published = append(history.Published, check.Published{Delivery: check.Delivery{Event: id}, Lane: "order", Data: []byte(data(id))})
	}
	verifier, err := standardwebhooks.NewWebhook(l.Endpoint.Secret)
	expect.NoError(l.t, err)
	for _, request := range receiver.Await(len(history.Published)) {
		history.Requests = append(history.Requests, check.Request{
			Delivery: check.Delivery{Event: request.Get("data.id")}, Accepted: true,
			Data: []byte(request.Get("data")), BadSignature: verifier.Verify(request.Body, request.Header) != nil,
		})
		if request.Header.Get("Authorization") != "Bearer the-partners-token" || request.Header.Get("X-Tenant") != "north" {
			l.t.Errorf("the endpoint's options are gone: %v", request.Header)
		}
	}
	expect.NoError(l.t, history.Check().Err())
	harness.Eventually(l.t, "the stored alert", func() ([]string, bool) {
		var texts []string
		for _, alert := range supervisors.Requests() {
			texts = append(texts, alert.Get("text"))
		}
		return texts, strings.Contains(strings.Join(texts, "\n"), l.Endpoint.ID)
	})
}
