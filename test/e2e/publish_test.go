package e2e

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestPublishChecksTheWholeFileAndThenKeepsItsOrder(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, "")
	installed.Must(201, "POST /v1/event_types", `{"name": "counted", "schema": {"required": ["count"]}}`)
	key := installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme", "scopes": ["events:write"]}`).Get("key")
	installed.Environment = append(installed.Environment, "WAYBILL_URL="+installed.URL)

	bad := harness.WriteFile(t, "bad.jsonl", strings.Join([]string{
		`{"type": "fine", "data": {}}`,
		`{"type": "counted", "data": {}}`,
		``,
		`{"type": "cut", "data": {`,
		`{"type": "fine", "data": []}`,
		`{"type": "fine", "occurred_at": "2026-01-01 10:00:00", "data": {}}`,
	}, "\r\n"))
	expect.Contains(t, run(t, installed, 1, "publish", bad), "line 4:", "line 6:", "WAYBILL_API_KEY is required")
	installed.Environment = append(installed.Environment, "WAYBILL_API_KEY="+key)
	output := run(t, installed, 1, "publish", bad)
	expect.Equal(t, "lines", strings.Join(regexp.MustCompile(`(?m)^line \d+`).FindAllString(output, -1), ", "), "line 2, line 4, line 5, line 6")
	expect.Contains(t, output, "missing property 'count'", "must be a JSON object", "no time zone", "nothing was published")
	foreign := harness.WriteFile(t, "foreign.json", `{"type": "fine", "partner_id": "other", "data": {}}`)
	expect.Contains(t, run(t, installed, 1, "publish", foreign), "404", "not the partner of this key")
	expect.Contains(t, run(t, installed, 1, "publish", "-"), "standard input has no events")

	var lines []string
	for _, each := range harness.Steps("acme", 110, 0, 10) {
		lines = append(lines, string(each.Value))
	}
	good := harness.WriteFile(t, "good.json", "\ufeff[\n"+strings.Join(lines, ",\n")+"\n]")
	expect.Contains(t, run(t, installed, 0, "publish", "--check", good), "Checked 1100 events")
	result := harness.Answer{Body: run(t, installed, 0, "publish", "--json", good)}
	expect.Equal(t, "result", result.Get("published")+" "+result.Get("ids.1099")+" "+result.Get("problems"), "1100 d109-9 []")
	harness.AwaitInOrder(t, receiver, 1100)
	expect.Equal(t, "events in Kafka", len(installed.Consume("events", 1100)), 1100)

	one := harness.WriteFile(t, "one.json", "{\n  \"type\": \"counted\",\n  \"data\": {\"count\": 1.50}\n}\n")
	expect.Contains(t, run(t, installed, 0, "publish", one), "Published 1 event, with the id evt_")
	expect.Equal(t, "data", receiver.Await(1101)[1100].Get("data"), `{"count":1.50}`)
}

func TestTheAPITakesACloudEventAndNeverDropsARepeatedBatch(t *testing.T) {
	t.Parallel()
	installed, _, receiver := serveAcme(t)
	const cloud = `{"specversion": "1.0", "id": "1", "source": "/erp", "type": "a", "partnerid": "acme", "data": {"n": 1, "n": 2}}`
	expect.Contains(t, installed.Must(400, "POST /v1/events", `{"events": [%s], "events": [%[1]s]}`, cloud).Body, "events: is given twice")
	installed.Must(202, "POST /v1/events", `{"events": [%s]}`, cloud)
	expectData(t, receiver, `{"n":1,"n":2}`)
}

func TestListenPrintsVerifiesAndFailsWhenTold(t *testing.T) {
	t.Parallel()
	const secret = "a secret that the partner chose"
	directory := t.TempDir()
	listener := harness.Launch(t, nil, "listen", "--address", "127.0.0.1:0", "--certificate-dir", directory,
		"--profile", "fibric", "--secret", secret, "--fail-first", "2", "--fail-status", "503", "--headers")
	listener.AwaitOutput("WAYBILL_EGRESS_CA_FILE=")
	url := regexp.MustCompile(`https://\S+`).FindString(listener.Output())

	installed := harness.Install(t)
	installed.Serve("--egress-ca-file", filepath.Join(directory, "certificate.pem"))
	installed.AddEndpoint("acme", url+"/right?token=hidden", fmt.Sprintf(`"profile": "fibric", "secret": %q, %s`, secret, quickRetries))
	installed.AddEndpoint("other", url+"/wrong", `"profile": "fibric"`)
	installed.Produce(harness.Event("acme", "d", "1", "{\"note\":\"\u009b31m\u202e é\"}"))
	listener.AwaitOutput("POST /right  signature verified  answered 200")
	installed.Produce(harness.Event("other", "d", "1", `{}`))
	listener.AwaitOutput("POST /wrong  signature refused  answered 401 (no signature matches)")
	listener.Stop()

	output := listener.Output()
	expect.Equal(t, "failures", strings.Count(output, "signature verified  answered 503 (told to fail)"), 2)
	expect.Contains(t, output, `"data":{"note":"\u009b31m\u202e é"}`, "Fibric-Signature: t=")
	expect.Lacks(t, output, secret, "hidden", "\u009b", "\u202e")

	for flag, value := range map[string]string{"--profile": "unknown", "--fail-rate": "2", "--fail-status": "200", "--secret": "whsec_!"} {
		expect.Contains(t, run(t, installed, 1, "listen", "--address", "127.0.0.1:0", "--certificate-dir", directory, flag, value), flag+":")
	}
}
