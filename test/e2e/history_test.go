package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

// column joins one member of every item of a list.
func column(answer harness.Answer, list, member string) string {
	var values []string
	for index := 0; answer.Get(fmt.Sprint(list, ".", index)) != ""; index++ {
		values = append(values, answer.Get(fmt.Sprint(list, ".", index, ".", member)))
	}
	return strings.Join(values, " ")
}

func awaitValue(t *testing.T, api harness.API, line, path, want string) (answer harness.Answer) {
	t.Helper()
	harness.Eventually(t, line+" to have "+path+" = "+want, func() bool {
		answer = api.Call(line, "")
		return answer.Get(path) == want
	})
	return answer
}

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
		awaitValue(t, installed.API, "GET /v1/events/"+url.PathEscape(id)+"?partner_id=acme", "deliveries.0.waiting_for", "null")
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
		expect.Equal(t, query, column(installed.Must(200, deliveries+query, ""), "data", "event_id"), want)
	}
	failed := installed.Must(200, deliveries+"/"+all.Get("data.0.id"), "")
	expect.Equal(t, "the failed delivery", column(failed, "attempts", "status_code")+" "+failed.Get("attempt")+" "+failed.Get("attempts.1.response"), "500 500 2 no <such> order\n")
	expect.Equal(t, "data", failed.Get("data"), `{"p":599.00,"s":"\u00e9<&>"}`)
	trace := func(query string) string {
		traced := installed.Must(200, "GET /v1/events/"+query, "")
		return traced.Get("status") + " " + traced.Get("duplicates") + " " + column(traced, "deliveries", "status")
	}
	expect.Equal(t, "traces", trace("1?partner_id=acme")+", "+trace("5?partner_id=nobody")+", "+trace("6?partner_id=acme"), "accepted 1 succeeded, unrouted 0 , invalid 0 ")
	installed.Must(404, "GET /v1/events/1?partner_id=nobody", "")
	expect.Equal(t, "dead letters", column(installed.Must(200, "GET /v1/dead_letters", ""), "data", "reason"), "invalid_event exhausted exhausted")
	expect.Equal(t, "filtered", column(installed.Must(200, "GET /v1/dead_letters?type=order.lost&endpoint_id="+endpoint.ID, ""), "data", "event_id"), "4 2")
	installed.Must(204, "DELETE "+endpoint.Path, "")

	// Each page is asked of the next process in turn, with the cursor that the one before it gave.
	everything := func(processes ...harness.API) (pages []string) {
		for _, line := range []string{deliveries + "?limit=1", "GET /v1/dead_letters?limit=2", "GET /v1/events/1?partner_id=acme"} {
			for cursor := ""; len(pages) < 20; {
				answer := processes[len(pages)%len(processes)].Must(200, line+cursor, "")
				if pages, cursor = append(pages, answer.Body), "&cursor="+answer.Get("next_cursor"); answer.Get("has_more") != "true" {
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

func TestWaitingForSaysWhy(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, func(request harness.Request, header http.Header) int {
		if request.URI == "/busy" {
			header.Set("Retry-After", "7200")
		}
		return map[string]int{"/failing": 500, "/down": 500, "/busy": 429, "/limited": 200, "/paused": 200}[request.URI]
	})
	waiting := func(partner, id, reason string) harness.Answer {
		return awaitValue(t, installed.API, "GET /v1/events/"+id+"?partner_id="+partner, "deliveries.0.waiting_for.reason", reason)
	}
	for partner, extra := range map[string]string{"failing": "", "down": "", "busy": "", "limited": `, "rate_limit": 0.001`, "paused": `, "status": "paused"`} {
		installed.AddEndpoint(partner, receiver.URL+"/"+partner, `"policy": {"retry_intervals": ["1h"]}`+extra)
		installed.Produce(steps(partner, 1, 0, 2)...)
	}
	head := waiting("failing", "d0-0", "retry")
	expect.Equal(t, "until", head.Get("deliveries.0.waiting_for.until"), head.Get("deliveries.0.next_attempt_at"))
	expect.Equal(t, "the delivery ahead", waiting("failing", "d0-1", "delivery_ahead").Get("deliveries.0.waiting_for.delivery_id"), head.Get("deliveries.0.id"))
	expect.Equal(t, "status", waiting("paused", "d0-0", "endpoint_status").Get("deliveries.0.waiting_for.endpoint_status"), "paused")
	waiting("limited", "d0-1", "rate_limit")
	waiting("busy", "d0-0", "retry")
	installed.Produce(harness.Event("busy", "other", "held", `{}`))
	waiting("busy", "held", "retry_after")
	installed.Produce(steps("down", 40, 5, 6)...)
	waiting("down", "d30-5", "breaker")
}

func TestRedeliveryKeepsTheIDAndTheDataAndCountsOn(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve()
	receiver, status := switchable(t, http.StatusInternalServerError)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"profile": "fibric", "policy": {"retry_intervals": [0.01], "ordering": "document"}`)
	const data = `{"z":1,"id":7615917337495251231,"p":599.00,"e":1E3,"s":"é\u00e9<&>\u0000"}`
	installed.Produce(harness.Event("acme", "d", "e1", data))
	path := endpoint.Path + "/deliveries/" + receiver.Await(2)[0].Get("id")
	awaitValue(t, installed.API, "GET "+path, "status", "failed")
	status.Store(http.StatusOK)
	installed.Produce(harness.Event("acme", "d", "e2", `{}`))
	receiver.AwaitAccepted(1)

	installed.Must(200, "PATCH "+endpoint.Path, `{"status": "paused"}`)
	since := time.Now().UTC().Truncate(time.Millisecond).Format(time.RFC3339Nano)
	var clicks sync.WaitGroup
	statuses := make([]int, 2)
	for click := range statuses {
		clicks.Go(func() { statuses[click] = installed.Call("POST "+path+"/redeliver", "").Status })
	}
	clicks.Wait()
	expect.Equal(t, "a double click", statuses[0]+statuses[1], 202+409)
	expect.Equal(t, "code", installed.Must(409, "POST "+path+"/redeliver", "").Get("error.code"), "state_conflict")
	installed.Must(200, "PATCH "+endpoint.Path, `{"status": "active"}`)

	requests := receiver.AwaitAccepted(2)
	again := requests[3]
	expect.Equal(t, "the redelivery", again.Get("id")+again.Get("created_at")+again.Get("data")+again.Get("attempt"), requests[0].Get("id")+requests[0].Get("created_at")+data+"3")
	expect.Equal(t, "its signature", verifies(schemes["fibric"], endpoint.Secret, again), true)
	expect.Equal(t, "attempts", column(awaitValue(t, installed.API, "GET "+path, "status", "succeeded"), "attempts", "attempt"), "1 2 3")
	expect.Equal(t, "the document's history", column(installed.Must(200, "GET "+endpoint.Path+"/deliveries?document_id=d", ""), "data", "event_id"), "e2 e1")
	expect.Equal(t, "replayed", installed.Must(200, "GET /v1/dead_letters", "").Get("data.0.replayed"), "true")
	feed := installed.Must(200, "GET "+endpoint.Path+"/feed", "")
	expect.Equal(t, "the feed", column(feed, "data", "event_id")+feed.Get("data.2.payload.data"), "e1 e2 e1"+data)
	expect.Contains(t, column(installed.Must(200, "GET "+endpoint.Path+"/feed?since="+since, ""), "data", "event_id"), "e1")
}

func TestAReplayKeepsOrderAndSurvivesAKill(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--roles", "fanout,sender,relay")
	api := installed.Serve("--roles", "api")
	before, after := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", before.URL, "")
	const documents, events = 100, 20
	installed.Produce(steps("acme", documents, 0, events)...)
	awaitInOrder(t, before, documents*events)
	awaitValue(t, installed.API, "GET "+endpoint.Path+"/deliveries?status=pending", "data", "[]")

	installed.Must(200, "PATCH "+endpoint.Path, `{"url": %q}`, after.URL)
	installed.Must(400, "POST "+endpoint.Path+"/replay?document=d1", "")
	progress := "GET /v1/replays/" + installed.Must(202, "POST "+endpoint.Path+"/replay", `{"type": "order.changed"}`).Get("id")
	installed.Consume("deliveries", documents*events+1)
	api.Kill()
	installed.Serve("--roles", "api")
	done := awaitValue(t, installed.API, progress, "status", "completed")
	expect.Equal(t, "total", done.Get("total"), fmt.Sprint(documents*events))
	expect.Equal(t, "repeats", awaitInOrder(t, after, documents*events), 0)
	awaitValue(t, installed.API, "GET "+endpoint.Path+"/deliveries?status=pending", "data", "[]")
	expect.Equal(t, "requests", len(after.Requests()), documents*events)

	first := map[string]string{}
	for _, request := range before.Requests() {
		first[request.Header.Get("Webhook-Id")] = string(request.Body)
	}
	for _, request := range after.Requests() {
		expect.Equal(t, "the body under a replayed id", string(request.Body), first[request.Header.Get("Webhook-Id")])
	}
}

func TestDeadLettersAreReplayedOnceAndInOrder(t *testing.T) {
	installed := harness.Install(t, "--partitions", "1")
	installed.Serve()
	receiver, status := switchable(t, http.StatusForbidden)
	for _, partner := range []string{"acme", "other"} {
		for _, path := range []string{"/a", "/b"} {
			installed.AddEndpoint(partner, receiver.URL+"/"+partner+path, `"profile": "fgai"`)
		}
		installed.Produce(steps(partner, 2, 0, 3)...)
	}
	installed.Consume("outcomes", 24)
	status.Store(http.StatusOK)
	replay := func(filter string) string {
		id := installed.Must(202, "POST /v1/dead_letters/replay", filter).Get("id")
		done := awaitValue(t, installed.API, "GET /v1/replays/"+id, "status", "completed")
		return done.Get("queued") + " of " + done.Get("total")
	}
	expect.Equal(t, "another reason", replay(`{"reason": "expired"}`), "0 of 0")
	expect.Equal(t, "one partner", replay(`{"partner_id": "acme", "reason": "rejected"}`), "12 of 12")
	expect.Equal(t, "the rest", replay(""), "12 of 12")
	accepted, repeats := checkOrder(t, receiver.AwaitAccepted(24)[24:])
	expect.Equal(t, "accepted and repeated", fmt.Sprint(accepted, repeats), "24 0")
	installed.Must(400, "POST /v1/dead_letters/replay", `{"reason": "invalid_event"}`)
}

func TestTheFeedNeverSkipsOrReorders(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve()
	installed.Must(201, "POST /v1/partners", `{"id": "acme", "profile": "fgai"}`)
	partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))
	partner.Must(400, "POST /v1/webhook_endpoints", `{"mode": "poll", "types": ["*"], "url": "https://127.0.0.1:1/"}`)
	created := partner.Must(201, "POST /v1/webhook_endpoints", `{"mode": "poll", "types": ["*"]}`)
	expect.Equal(t, "endpoint", created.Get("mode")+" "+created.Get("url")+" "+created.Get("status"), "poll null active")
	path := "/v1/webhook_endpoints/" + created.Get("id")
	cursor := partner.Must(200, "GET "+path+"/feed", "").Get("next_cursor")

	const documents, events = 10, 15
	var publisher sync.WaitGroup
	publisher.Go(func() {
		producer := installed.Client()
		for step := range events {
			expect.Equal(t, "produce", producer.ProduceSync(t.Context(), steps("acme", documents, step, step+1)...).FirstErr(), nil)
		}
	})
	var seen []harness.Request
	for len(seen) < documents*events {
		answer := partner.Must(200, "GET "+path+"/feed?limit=17&wait=30&cursor="+cursor, "")
		if answer.Get("data") == "[]" {
			t.Fatal("a long poll came back empty")
		}
		for index := 0; answer.Get(fmt.Sprint("data.", index)) != ""; index++ {
			expect.Equal(t, "status", answer.Get(fmt.Sprint("data.", index, ".status")), "succeeded")
			seen = append(seen, harness.Request{Status: 200, Body: []byte(answer.Get(fmt.Sprint("data.", index, ".payload")))})
		}
		cursor = answer.Get("next_cursor")
	}
	publisher.Wait()
	accepted, repeats := checkOrder(t, seen)
	expect.Equal(t, "accepted and repeated", fmt.Sprint(accepted, repeats), fmt.Sprint(documents*events, 0))
	expect.Contains(t, string(seen[0].Body), `{"event":"order.changed","correlation_id":`)
	idle := partner.Must(200, "GET "+path+"/feed?wait=50ms&cursor="+cursor, "")
	expect.Equal(t, "an idle page", idle.Get("data")+idle.Get("has_more")+idle.Get("next_cursor"), "[]false"+cursor)
	expect.Equal(t, "since", partner.Must(200, "GET "+path+"/feed?since="+time.Now().Add(time.Second).UTC().Format(time.RFC3339), "").Get("next_cursor"), cursor)
	expect.Equal(t, "one document", column(partner.Must(200, "GET "+path+"/feed?document_id=d3&limit=2", ""), "data", "event_id"), "d3-0 d3-1")
	expect.Equal(t, "its state", partner.Must(200, "GET "+path+"/deliveries?document_id=d3&limit=1", "").Get("data.0.data.step"), fmt.Sprint(events-1))
	partner.Must(400, "GET "+path+"/deliveries?cursor="+cursor, "")

	partner.Must(200, "PATCH "+path, `{"status": "paused"}`)
	installed.Produce(kgo.KeyStringRecord("acme/late", `{"id":"late","type":"a","partner_id":"acme","data":{}}`))
	awaitValue(t, partner, "GET /v1/events/late", "deliveries.0.waiting_for.reason", "endpoint_status")
	expect.Equal(t, "while paused", partner.Must(200, "GET "+path+"/feed?cursor="+cursor, "").Get("data"), "[]")
	partner.Must(200, "PATCH "+path, `{"status": "active"}`)
	expect.Equal(t, "afterwards", column(partner.Must(200, "GET "+path+"/feed?cursor="+cursor, ""), "data", "event_id"), "late")
	awaitValue(t, partner, "GET /v1/events/late", "deliveries.0.status", "succeeded")
	expect.Equal(t, "a partner's move to push", partner.Must(202, "PATCH "+path, `{"mode": "push", "url": "https://127.0.0.1:1/"}`).Get("mode"), "poll")
	expect.Equal(t, "once approved", installed.Must(200, "POST "+path+"/url_change/approve", "").Get("mode"), "push")
}

func TestAnEventThatComesAgainAfterTheDedupeWindowIsADeliveryOfItsOwn(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve("--dedupe-window", "1s")
	receiver := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
		return map[string]int{"1": 403, "2": 200}[request.Get("version")]
	})
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"profile": "fgai"`)
	installed.Produce(harness.Event("acme", "d", "e", `{"version":1}`))
	harness.Eventually(t, "the window to pass", func() bool {
		installed.Produce(harness.Event("acme", "d", "e", `{"version":2}`))
		return len(receiver.Requests()) > 1
	})
	installed.Must(202, "POST /v1/dead_letters/replay", "")
	awaitValue(t, installed.API, "GET "+endpoint.Path+"/deliveries?status=failed", "data.0.attempt", "2")
	expect.Equal(t, "the later one's attempts", installed.Must(200, "GET "+endpoint.Path+"/deliveries?status=succeeded", "").Get("data.0.attempt"), "1")
}
