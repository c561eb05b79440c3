//go:build full

package browser

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/waybill-hq/waybill/pkg/verify"
	"github.com/waybill-hq/waybill/test/harness"
)

// markup would write to the console, and so fail the test, if it ever ran or even tried to load.
const markup = `<img src=x onerror=console.error(1)><script>console.error(2)</script>`

func TestAPartnerAddsAnEndpointSeesAFailureCorrectsTheURLAndReplays(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve("--catalogs", "warehouse")
	installed.Must(201, "POST /v1/partners", `{"id": "acme", "name": %q, "policy": {"retry_intervals": ["50ms"]}}`, "Acme "+markup)
	wrong := harness.ServeTLS(t, func(writer http.ResponseWriter, _ *http.Request) {
		http.Error(writer, "no such hook "+markup, http.StatusNotFound)
	})
	right := harness.NewReceiver(t, nil)

	page := launch(t)
	page.open(installed.Must(201, "POST /v1/partners/acme/portal_links", "").Get("url"))
	page.sees("No endpoints yet", "Acme "+markup)
	page.press("Add endpoint")
	page.fill("URL", "http://127.0.0.1:1/plain")
	page.tick("inventory.adjusted")
	page.press("Add endpoint")
	page.await("the error beside its field, which has the focus",
		`document.activeElement.name === "url" && /https/i.test(document.activeElement.ariaDescribedByElements[0].closest(".error").innerText)`)
	page.fill("URL", wrong)
	page.press("Add endpoint")
	page.sees("shown only once", "No deliveries yet")
	secret := page.read(`document.getElementById("secret").innerText`)
	page.open(page.read("location.href"))
	page.lacks(secret)

	installed.Must(202, "POST /v1/events", `{"id": "e1", "type": "inventory.adjusted", "partner_id": "acme", "data": {"reason": %q, "qty_delta": 599.00}}`, markup)
	page.sees("HTTP 404", "2 attempts")
	page.press("inventory.adjusted")
	page.sees("Failed", "Attempt 2", "no such hook "+markup, `"reason": "`+markup, `"qty_delta": 599.00`)

	page.press(wrong)
	page.press("Edit")
	page.fill("URL", right.URL)
	page.press("Save changes")
	page.press("Replay failures")
	page.press("Replay failed deliveries")
	page.sees("Completed")
	page.press("See the deliveries")
	page.sees("HTTP 200", "3 attempts")
	verifier, err := verify.New(verify.Standard, secret)
	if err != nil {
		t.Fatal(err)
	}
	if request := right.Await(1)[0]; verifier.Verify(request.Header, request.Body) != nil || request.Get("data.reason") != markup {
		t.Errorf("the replay is not the event, signed with the secret that was shown: %s", request.Body)
	}

	page.press("Delete")
	page.sees("Delete this endpoint?")
	page.press("Delete endpoint")
	page.sees("No endpoints yet")
	page.press("Sign out")
	page.sees("API key")
}

func TestAnOperatorFindsAStuckDocumentApprovesAURLAndReplaysDeadLetters(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve()
	var refusals atomic.Int32
	old := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
		if request.Get("data.step") == "1" {
			refusals.Add(1)
			return http.StatusServiceUnavailable
		}
		return http.StatusOK
	})
	moved := harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", old.URL, `"policy": {"retry_intervals": ["1h", "1h", "1h"], "url_approval": true}`)
	for step := range 3 {
		installed.Produce(harness.Event("acme", "SO-1", fmt.Sprint("step-", step), fmt.Sprintf(`{"step": %d}`, step)))
	}

	page := launch(t)
	page.open(installed.URL)
	page.fill("API key", harness.OperatorKey)
	page.press("Sign in")
	page.sees("Overview", old.URL, "Failing")
	page.await("the three charts", `document.querySelectorAll("figure canvas").length === 3`)
	page.await("a delivery in the charts", `JSON.parse(document.getElementById("activity").dataset.points).some((point) => point.succeeded_per_second > 0)`)

	page.fill("Event, document or delivery id", "SO-1")
	page.enter()
	page.sees("step-1 holds the lane", "Attempt 1 failed: HTTP 503", "Waits for an earlier delivery")
	page.press("Retry now")
	page.sees("Attempt 2 failed")
	page.press("Give up")
	page.press("Give up to the DLQ")
	page.await("the lane to move on", `[...document.querySelectorAll(".timeline .badge")].map((each) => each.innerText).join() === "Succeeded,Failed,Succeeded"`)
	if refusals.Load() != 2 {
		t.Errorf("the stuck event had %d attempts", refusals.Load())
	}

	partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))
	partner.Must(202, "PATCH "+endpoint.Path, `{"url": %q}`, moved.URL+"/shown")
	page.press("Approvals")
	page.sees(moved.URL + "/shown")
	partner.Must(202, "PATCH "+endpoint.Path, `{"url": %q}`, moved.URL+"/swapped")
	page.press("Approve")
	page.sees("Nothing was decided", moved.URL+"/swapped")
	page.press("Approve")
	page.sees("The URL is approved", "Nothing waits for approval")

	page.press("Dead letters")
	page.sees("Exhausted", "HTTP 503")
	page.press("Replay")
	page.press("Replay dead letters")
	page.sees("Completed")
	if request := moved.Await(1)[0]; request.URI != "/swapped" || request.Get("data.step") != "1" {
		t.Errorf("%s got %s", request.URI, request.Body)
	}
	page.press("Back to dead letters")
	page.sees("Nothing is left to replay")
	page.press("Audit log")
	page.sees("Approve URL change", "Give up delivery")
}

// startDemo returns the link that `make run` prints, and an operator's client.
func startDemo(t *testing.T) (string, harness.API) {
	process := harness.Launch(t, nil, "dev", "--demo", "--listen", "127.0.0.1:0", "--kafka-brokers", "127.0.0.1:0")
	process.AwaitOutput("dead-lettered event")
	printed := func(label string) string {
		return regexp.MustCompile(label + ` +(\S+)`).FindStringSubmatch(process.Output())[1]
	}
	return printed("Console"), harness.NewAPI(t, printed("API"), printed("Operator key"))
}

func TestTheOverviewRefreshesWithoutLosingTheKeyboardsPlace(t *testing.T) {
	link, _ := startDemo(t)
	page := launch(t)
	page.open(link)
	page.sees("1 URL waits for approval", "/harbor/orders")
	page.await("a link to focus", `(window.held = document.querySelector("#live a[href*=approvals]"), held.focus(), document.activeElement === held)`)
	page.await("a refresh", `!held.isConnected`)
	if focused := page.read("document.activeElement.href"); !strings.HasSuffix(focused, "/approvals") {
		t.Errorf("the focus is on %q", focused)
	}
	page.await("the charts to stay", `document.querySelectorAll("figure canvas").length === 3`)
}
