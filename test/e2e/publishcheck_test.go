package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestPublishWarnsOfLikelyMistakesAndStillPublishes(t *testing.T) {
	t.Parallel()
	installed, _, receiver := serveAcme(t)
	installed.Environment = append(installed.Environment, "WAYBILL_URL="+installed.URL, "WAYBILL_API_KEY="+harness.OperatorKey)
	// The unknown partner's events fill more than one batch.
	file := harness.WriteFile(t, "events.jsonl", `{"Id": "1", "type": "a", "partnerId": "acme", "documentId": "SO-1", "occuredAt": 1, "data": {"n": 1}}`+"\n"+
		strings.Repeat(`{"type": "a", "partner_id": "acne", "data": {}}`+"\n", 1200))
	const warnings = `warning: line 1: the member "occuredAt" is ignored; did you mean "occurred_at"?
warning: line 2 and 1199 more: there is no partner "acne"; did you mean "acme"?
`
	expect.Equal(t, "the check", run(t, installed, 0, "publish", "--check", file), warnings+"Checked 1201 events, and found no problem, but 1201 warnings.\n")
	result := harness.Answer{Body: run(t, installed, 0, "publish", "--check", "--json", file)}
	expect.Equal(t, "as JSON", result.Get("warning_count")+" "+result.Get("warnings.1.events")+" "+result.Get("warnings.1.suggestion"), "1201 1200 acme")
	expect.Equal(t, "publishing", run(t, installed, 0, "publish", file), warnings+"Published 1201 events.\n")
	expectData(t, receiver, `{"n":1}`)
	installed.AwaitValue("GET /v1/events/1?partner_id=acme", "document_id", "SO-1")

	// Under a partner's key, a partnerId can only be a member of the publisher's own.
	key := installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme", "scopes": ["events:write"]}`).Get("key")
	installed.Environment = append(installed.Environment, "WAYBILL_API_KEY="+key)
	run(t, installed, 0, "publish", harness.WriteFile(t, "own.json", `{"type": "a", "partnerId": "77", "data": {"n": 2}}`))
	expect.Equal(t, "data", receiver.Await(2)[1].Get("data"), `{"n":2}`)
}

// launchPublish runs the command against a stand-in for the service.
func launchPublish(t *testing.T, service http.HandlerFunc, arguments ...string) *harness.Process {
	server := httptest.NewServer(service)
	t.Cleanup(server.Close)
	return harness.Launch(t, []string{"WAYBILL_URL=" + server.URL, "WAYBILL_API_KEY=key"}, append([]string{"publish"}, arguments...)...)
}

// refuseTheFirst answers a check as release 0.2.0 does, without warnings.
func refuseTheFirst(writer http.ResponseWriter, _ *http.Request) {
	_, _ = io.WriteString(writer, `{"refused": [{"index": 0, "message": "by the service"}]}`)
}

func TestPublishPrintsTheFirstProblemsAndACount(t *testing.T) {
	t.Parallel()
	file := harness.WriteFile(t, "rows.csv", `{"type": "a", "data": {}}`+"\n"+strings.Repeat("a,b\n", 5000))
	process := launchPublish(t, refuseTheFirst, file)
	expect.Equal(t, "exit status", process.Wait(), 1)
	expect.Contains(t, process.Output(), "line 1: by the service\nline 2: not valid JSON", "line 20: ", "and 4981 more problems", "5001 events did not pass")
	expect.Equal(t, "lines", strings.Count(process.Output(), "\n"), 22)

	process = launchPublish(t, refuseTheFirst, "--json", file)
	expect.Equal(t, "exit status", process.Wait(), 1)
	printed, _, _ := strings.Cut(process.Output(), "waybill: ")
	result := harness.Answer{Body: printed}
	expect.Equal(t, "result", strings.Join([]string{result.Get("events"), result.Get("published"), result.Get("ids"), result.Get("problem_count")}, " "), "5001 0 [] 5001")
	expect.Equal(t, "problems listed", strings.Count(result.Get("problems"), `"line"`), 1000)
}

func expectInterruption(t *testing.T, process *harness.Process) {
	t.Helper()
	process.Signal(syscall.SIGINT)
	expect.Equal(t, "exit status", process.Wait(), 1)
	expect.Equal(t, "output", process.Output(), "waybill: nothing was published: interrupted\n")
}

func TestPublishStopsAtCtrlCWhileItWaitsForInput(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "pipe")
	expect.NoError(t, syscall.Mkfifo(path, 0o600))
	process := launchPublish(t, refuseTheFirst, path)
	// This succeeds only once the command has opened the other end.
	pipe := harness.Eventually(t, "a reader of the pipe", func() (*os.File, bool) {
		opened, err := os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0)
		return opened, err == nil
	})
	defer pipe.Close()
	expectInterruption(t, process)
}

func TestPublishStopsAtCtrlCWhileItWaitsForTheService(t *testing.T) {
	t.Parallel()
	asked := make(chan struct{}, 1)
	process := launchPublish(t, func(_ http.ResponseWriter, request *http.Request) {
		_, _ = io.Copy(io.Discard, request.Body) // Only then does the server notice that the client has gone.
		asked <- struct{}{}
		<-request.Context().Done()
	}, harness.WriteFile(t, "one.json", `{"type": "a", "data": {}}`))
	harness.Eventually(t, "the check", func() (int, bool) { return len(asked), len(asked) > 0 })
	expectInterruption(t, process)
}
