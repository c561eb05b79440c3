package notifier

import (
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestFirstDeadLetterIsToldAtOnceAndTheRestWait(t *testing.T) {
	t.Parallel()
	in, mails := install(t), startMailServer(t, "plain")
	in.start(Settings{SMTPURL: mails.url(), SupervisorEmails: []string{"boss@waybill.test", "deputy@waybill.test"}})
	about := in.partner("acme", everything(registry.Contacts{Emails: []string{"ops@acme.test"}}))
	in.publish(deadLetters(1, "exhausted", about)...)
	wantText(t, mails.await(t, 2)[0].body, "exhausted: 1", "event-1", "https://partner.test/hooks", "HTTP 503",
		"https://waybill.test/console/endpoints/"+about.EndpointID+"?status=failed")

	// Queues are served by due time, so a second digest for the endpoint would come before this one.
	in.publish(deadLetters(20, "exhausted", about)...)
	in.awaitRead(email)
	in.publish(deadLetters(1, record.InvalidEvent, record.Subject{Detail: "id: is required"})...)
	wantText(t, mails.await(t, 4)[3].body, "id: is required", "https://waybill.test/console/dead-letters/log?reason=invalid_event")
	subjects := []string{"1 dead letter for " + about.EndpointID, "1 dead letter from invalid events"}
	mails.want(t, map[string][]string{"boss@waybill.test": subjects, "deputy@waybill.test": subjects})
}

func TestPostLinksPeopleToAPageAndProgramsToARoute(t *testing.T) {
	t.Parallel()
	in, posts := install(t), startChat(t)
	about := in.partner("acme", registry.Alerts{})
	in.start(Settings{WebhookURL: posts.url})
	in.publish(deadLetters(1, "exhausted", about)...)
	got := posts.await(t, 1)[0]
	wantText(t, got.Text, "https://waybill.test/console/endpoints/"+about.EndpointID)
	if got.Link != "https://waybill.test/v1/webhook_endpoints/"+about.EndpointID {
		t.Errorf("the link is %s", got.Link)
	}
}

func TestPostsComeASecondApartAndAskForNoPreview(t *testing.T) {
	t.Parallel()
	var arrivals inbox[time.Time]
	accept := func(_ http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body) // A short one fails below.
		wantText(t, string(body), `"mrkdwn":false`, `"unfurl_links":false`, `"unfurl_media":false`)
		arrivals.add(time.Now())
	}
	in, posts := install(t), startChat(t, accept, accept)
	in.publish(slices.Concat(
		deadLetters(1, "exhausted", in.partner("acme", registry.Alerts{})), deadLetters(1, record.InvalidEvent, record.Subject{}),
	)...)
	in.start(Settings{WebhookURL: posts.url})
	if got := arrivals.await(t, 2); got[1].Sub(got[0]) < time.Second {
		t.Errorf("the posts came %s apart", got[1].Sub(got[0]))
	}
}

func TestDigestOutlivesItsProcess(t *testing.T) {
	t.Parallel()
	in, posts := install(t), startChat(t)
	settings := Settings{WebhookURL: posts.url, DigestInterval: 4 * time.Second}
	about := in.partner("acme", registry.Alerts{})
	first := deadLetters(1, "exhausted", about)
	stop := in.start(settings)
	in.publish(first...)
	posts.await(t, 1)
	rest := slices.Concat(deadLetters(3, "exhausted", about), deadLetters(2, "rejected", about))
	in.publish(slices.Concat(first, rest, rest)...)
	in.awaitRead(webhook)
	stop()

	settings.DigestInterval = time.Millisecond
	in.start(settings)
	in.start(settings)
	in.awaitDone(webhook)
	got := posts.all()
	if len(got) != 2 || got[1].Count != 5 || got[1].EndpointID != about.EndpointID ||
		!cmp.Equal(got[1].Reasons, map[string]int64{"exhausted": 3, "rejected": 2}) {
		t.Errorf("got %+v", got)
	}
}

func TestFloodIsCountedExactlyInFewMessages(t *testing.T) {
	each := 5_000
	if stack.Real {
		each = 60_000
	}
	const interval = time.Second
	in, posts := install(t), startChat(t)
	in.publish(slices.Concat(
		deadLetters(each, "expired", in.partner("acme", registry.Alerts{})), deadLetters(each, record.InvalidEvent, record.Subject{}),
	)...)
	started := time.Now()
	in.start(Settings{WebhookURL: posts.url, DigestInterval: interval})
	in.start(Settings{WebhookURL: posts.url, DigestInterval: interval})
	expect.Eventually(t, "every dead letter to be told", func() (int64, bool) {
		told := posts.total()
		return told, told >= int64(2*each)
	})
	elapsed := time.Since(started)
	t.Logf("%d dead letters in %d messages and %s", posts.total(), len(posts.all()), elapsed)
	in.awaitDone(webhook)
	if most := 2 * (1 + int(elapsed/interval)); posts.total() != int64(2*each) || len(posts.all()) > most {
		t.Errorf("want %d dead letters in at most %d messages", 2*each, most)
	}
	if marks := in.role.Redis.ZCard(t.Context(), in.outbox(webhook).key("marks:supervisors")).Val(); marks != int64(min(2*each, maxMarks)) {
		t.Errorf("%d marks are kept", marks)
	}
}
