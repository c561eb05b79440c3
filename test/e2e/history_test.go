package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestTheHistoryAnswersAlikeInEveryProcessAndAfterARebuild(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	first := installed.Serve()
	receiver := harness.ServeTLS(t, func(writer http.ResponseWriter, request *http.Request) {
		if request.Header.Get("X-Webhook-Topic") == "order.lost" {
			http.Error(writer, "no <such> order", http.StatusInternalServerError)
		}
	})
	endpoint := installed.AddEndpoint("acme", receiver, `"profile": "onestock", "policy": {"retry_intervals": [0.01], "on_exhausted": "dead_letter"}`)
	const odd = "a/b \"c\"\né"
	publish := func(id, eventType, document string) {
		installed.Must(202, "POST /v1/events", `{"id": %q, "type": %q, "partner_id": "acme", "document_id": %q, "data": {"p":599.00,"s":"\u00e9<&>"}}`, id, eventType, document)
		installed.AwaitValue("GET /v1/events/"+url.PathEscape(id)+"?partner_id=acme", "deliveries.0.waiting_for", "null")
	}
	publish("1", "order.paid", "x")
	publish("2", "order.lost", "x")
	publish(odd, "order.paid", odd)
	publish("4", "order.lost", "y")
	publish("1", "order.paid", "x")
	installed.Produce(harness.Event("nobody", "d", "5", `{}`), harness.Event("acme", "d", "6", `[]`))
	installed.Consume("dlq", 3)
	installed.Consume("outcomes", 8)

	deliveries := "GET " + endpoint.Path + "/deliveries"
	all := installed.Must(200, deliveries, "")
	third := all.Get("data.1.created_at")
	for query, want := range map[string]string{
		"": "4 " + odd + " 2 1", "?status=failed": "4 2", "?status=pending": "", "?type=order.paid": odd + " 1", "?document_id=x&limit=1": "2",
		"?document_id=" + url.QueryEscape(odd): odd, "?status=failed&type=order.lost&document_id=x": "2", "?status=succeeded&type=order.lost": "",
		"?since=" + third: "4 " + odd, "?until=" + third: "2 1",
	} {
		expect.Equal(t, query, harness.Column(installed.Must(200, deliveries+query, ""), "data", "event_id"), want)
	}
	failed := installed.Must(200, deliveries+"/"+all.Get("data.0.id"), "")
	expect.Equal(t, "the failed delivery", harness.Column(failed, "attempts", "status_code")+" "+failed.Get("attempt")+" "+failed.Get("attempts.1.response"), "500 500 2 no <such> order\n")
	expect.Equal(t, "data", failed.Get("data"), `{"p":599.00,"s":"\u00e9<&>"}`)
	trace := func(query string) string {
		traced := installed.Must(200, "GET /v1/events/"+query, "")
		return traced.Get("status") + " " + traced.Get("duplicates") + " " + harness.Column(traced, "deliveries", "status")
	}
	expect.Equal(t, "traces", trace("1?partner_id=acme")+", "+trace("5?partner_id=nobody")+", "+trace("6?partner_id=acme"), "accepted 1 succeeded, unrouted 0 , invalid 0 ")
	installed.Must(404, "GET /v1/events/1?partner_id=nobody", "")
	expect.Equal(t, "dead letters", harness.Column(installed.Must(200, "GET /v1/dead_letters", ""), "data", "reason"), "invalid_event exhausted exhausted")
	expect.Equal(t, "filtered", harness.Column(installed.Must(200, "GET /v1/dead_letters?type=order.lost&endpoint_id="+endpoint.ID, ""), "data", "event_id"), "4 2")
	installed.Must(204, "DELETE "+endpoint.Path, "")

	// Each page is asked of the next process in turn, with the cursor that the one before it gave.
	everything := func(processes ...harness.API) (pages []string) {
		for _, line := range []string{deliveries + "?limit=1", "GET /v1/dead_letters?limit=2", "GET /v1/events/1?partner_id=acme"} {
			for cursor := ""; len(pages) < 20; {
				answer := processes[len(pages)%len(processes)].Must(200, line+cursor, "")
				pages, cursor = append(pages, answer.Body), "&cursor="+answer.Get("next_cursor")
				if answer.Get("has_more") != "true" {
					break
				}
			}
		}
		return pages
	}
	one := installed.API
	want := everything(one)
	expect.Equal(t, "pages", len(want), 4+2+1)
	second := installed.Serve("--roles", "api")
	expect.Equal(t, "two processes", fmt.Sprint(everything(installed.API, one)), fmt.Sprint(want))
	first.Stop()
	second.Stop()
	kept := installed.Serve("--roles", "api")
	expect.Equal(t, "after a restart", fmt.Sprint(everything(installed.API)), fmt.Sprint(want))
	kept.Stop()
	expect.Equal(t, "deleting the data", os.RemoveAll(installed.DataDirectory), nil)
	installed.Serve("--roles", "api")
	expect.Equal(t, "after a rebuild", fmt.Sprint(everything(installed.API)), fmt.Sprint(want))
}

func TestAReplayKeepsOrderAndSurvivesAKill(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--roles", "fanout,sender,relay")
	api := installed.Serve("--roles", "api")
	before, after := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", before.URL, "")
	const documents, events = 100, 20
	installed.Produce(harness.Steps("acme", documents, 0, events)...)
	harness.AwaitInOrder(t, before, documents*events)
	installed.AwaitValue("GET "+endpoint.Path+"/deliveries?status=pending", "data", "[]")

	installed.Must(200, "PATCH "+endpoint.Path, `{"url": %q}`, after.URL)
	installed.Must(400, "POST "+endpoint.Path+"/replay?document=d1", "")
	progress := "GET /v1/replays/" + installed.Must(202, "POST "+endpoint.Path+"/replay", `{"type": "order.changed"}`).Get("id")
	installed.Consume("deliveries", documents*events+1)
	api.Kill()
	installed.Serve("--roles", "api")
	done := installed.AwaitValue(progress, "status", "completed")
	expect.Equal(t, "total", done.Get("total"), fmt.Sprint(documents*events))
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, after, documents*events), 0)
	installed.AwaitValue("GET "+endpoint.Path+"/deliveries?status=pending", "data", "[]")
	expect.Equal(t, "requests", len(after.Requests()), documents*events)

	first := map[string]string{}
	for _, request := range before.Requests() {
		first[request.Header.Get("Webhook-Id")] = string(request.Body)
	}
	for _, request := range after.Requests() {
		expect.Equal(t, "the body under a replayed id", string(request.Body), first[request.Header.Get("Webhook-Id")])
	}
}

func TestAnEventThatComesAgainAfterTheDedupeWindowIsADeliveryOfItsOwn(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--dedupe-window", "1s")
	receiver := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
		return map[string]int{"1": 403, "2": 200}[request.Get("version")]
	})
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"profile": "fgai"`)
	installed.Produce(harness.Event("acme", "d", "e", `{"version":1}`))
	harness.Eventually(t, "the window to pass", func() (int, bool) {
		installed.Produce(harness.Event("acme", "d", "e", `{"version":2}`))
		requests := len(receiver.Requests())
		return requests, requests > 1
	})
	installed.Must(202, "POST /v1/dead_letters/replay", "")
	installed.AwaitValue("GET "+endpoint.Path+"/deliveries?status=failed", "data.0.attempt", "2")
	expect.Equal(t, "the later one's attempts", installed.Must(200, "GET "+endpoint.Path+"/deliveries?status=succeeded", "").Get("data.0.attempt"), "1")
}
