package notifier

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/test/expect"
)

const neighboursNumber = "+15005559999"

func numbers(count int) (mobiles []string) {
	for index := range count {
		mobiles = append(mobiles, fmt.Sprintf("+1500555%04d", index))
	}
	return mobiles
}

// storeAsFirstReleased writes to the outbox what release 0.2.0 does for an alert.
func (in *installation) storeAsFirstReleased(about record.Subject, recipient string, due float64) {
	box, name := in.outbox(sms), "partners/"+about.EndpointID+"/"+recipient
	_, err := box.client.Pipelined(in.Context(), func(pipeline redis.Pipeliner) error {
		pipeline.RPush(in.Context(), box.key("notices:"+name), fmt.Sprintf(
			`{"incident":{"id":"a","kind":"failure","at":"2026-01-02T03:04:05Z","partner_id":%q,"endpoint_id":%q}}`, about.PartnerID, about.EndpointID))
		pipeline.ZAdd(in.Context(), box.key("schedule"), redis.Z{Member: name, Score: due})
		pipeline.Incr(in.Context(), box.key("waiting"))
		return nil
	})
	expect.NoError(in, err)
}

func TestPartnersTakeTurnsAlsoAtWhatAnEarlierReleaseStored(t *testing.T) {
	t.Parallel()
	in, texts := install(t), startGateway(t)
	for range 10 {
		about := in.partner("hog", everything(registry.Contacts{Mobiles: numbers(20)}))
		for _, number := range numbers(20) {
			in.storeAsFirstReleased(about, number, 1)
		}
	}
	in.storeAsFirstReleased(in.partner("neighbour", everything(registry.Contacts{Mobiles: []string{neighboursNumber}})), neighboursNumber, 2)
	in.start(Settings{SMSURL: texts.url})
	// Both partners' first tries start together, but the hog's next ones can overtake the neighbour's on the way.
	if first := texts.await(t, textsPerSecond+5); !slices.ContainsFunc(first, func(each url.Values) bool { return each.Get("To") == neighboursNumber }) {
		t.Errorf("none of the first %d messages is the neighbour's", len(first))
	}
}

func TestWhatHasNoRoomIsToldInASummary(t *testing.T) {
	t.Parallel()
	in, mails, texts := install(t), startMailServer(t, "plain"), startGateway(t)
	in.role.Limits = &limit.Tracker{}
	about := in.partner("acme", everything(registry.Contacts{Emails: []string{"ops@acme.test"}, Mobiles: numbers(1)}))
	var flapping []record.Alert
	for range 5 {
		flapping = append(flapping, alertOf(record.AlertFailure, about), alertOf(record.AlertRecovery, about))
	}
	// The alerts are all in the outbox before a courier runs.
	for through, recipient := range map[medium]string{email: "ops@acme.test", sms: numbers(1)[0]} {
		reader := &session{Role: in.role, channel: channel{medium: through}, outbox: in.outbox(through)}
		for _, alert := range flapping {
			overflows, err := reader.outbox.enqueue(t.Context(), []addressedAlert{{alert, []string{recipient}}})
			expect.NoError(t, err)
			reader.reportOverflows(overflows)
		}
	}
	in.start(Settings{SMTPURL: mails.url(), SMSURL: texts.url})

	var told []string
	for _, each := range mails.await(t, maxNotices+1) {
		told = append(told, each.subject+each.body)
	}
	wantText(t, strings.Join(told, ""), "6 more alerts about your", "failure: 3", "recovery: 3", "https://waybill.test/portal/endpoints\r\n")
	wantText(t, fmt.Sprint(texts.await(t, maxNotices+1)), "6 more webhook alerts", "failure 3. recovery 3.")
	if hits := in.role.Limits.Recent(); in.count(sms, summarized) != 6 || len(hits) != 1 || hits[0].Limit != limit.AlertsWaiting {
		t.Errorf("%v were counted as summarized, and the limits reached are %v", in.count(sms, summarized), hits)
	}
}

// fill gives a partner queues that are not due.
func (in *installation) fill(box outbox, who audience, partnerID string, queues int) {
	var names []any
	var members []redis.Z
	for index := range queues {
		names = append(names, string(queueOf(who, "", fmt.Sprint(index))))
		members = append(members, redis.Z{Member: names[index], Score: float64(time.Now().Add(time.Hour).UnixMilli())})
	}
	expect.NoError(in, box.client.SAdd(in.Context(), box.backlogKey(who, partnerID), names...).Err())
	expect.NoError(in, box.client.ZAdd(in.Context(), box.key("schedule"), members...).Err())
}

func TestAPartnerFillsOnlyItsPartOfTheOutboxAndGetsItBack(t *testing.T) {
	t.Parallel()
	in := install(t)
	box := in.outbox(sms)
	want := func(partnerID string, recipients int, summarized, dropped int64) {
		t.Helper()
		alert := alertOf(record.AlertFailure, record.Subject{PartnerID: partnerID, EndpointID: ids.NewEndpoint().String()})
		overflows, err := box.enqueue(t.Context(), []addressedAlert{{alert, numbers(recipients)}})
		expect.NoError(t, err)
		if got := append(overflows, overflow{})[0]; got.summarized != summarized || got.dropped != dropped {
			t.Errorf("%s: got %+v, want %d summarized and %d dropped", partnerID, got, summarized, dropped)
		}
	}
	in.fill(box, partners, "hog", maxQueues-5)
	want("hog", 20, 15, 0)
	want("hog", maxSummaries+10, maxSummaries, 10)
	want("neighbour", 20, 0, 0)
	// The queues end as an earlier release ends them, which knows nothing of backlogs.
	expect.NoError(t, box.client.Del(t.Context(), box.key("schedule")).Err())
	want("hog", 20, 0, 0)
	expect.NoError(t, box.client.Set(t.Context(), box.key("waiting"), maxWaiting-100, 0).Err())
	want("latecomer", leastQueues+1, 1, 0)
}

func TestDeadLettersOfTooManyEndpointsShareOneDigest(t *testing.T) {
	t.Parallel()
	in, posts := install(t), startChat(t)
	first, second := in.partner("acme", registry.Alerts{}), in.partner("acme", registry.Alerts{})
	in.fill(in.outbox(webhook), supervisors, "acme", maxQueues)
	_, err := in.outbox(webhook).tally(t.Context(), slices.Concat(deadLetters(2, "exhausted", first), deadLetters(1, "rejected", second)), []string{string(webhook)})
	expect.NoError(t, err)
	in.start(Settings{WebhookURL: posts.url})
	got := posts.await(t, 1)[0]
	wantText(t, got.Text, "3 more dead letters", "The acme company", "exhausted 2. rejected 1.")
	if got.Count != 3 || got.PartnerID != "acme" || got.EndpointID != "" {
		t.Errorf("got %+v", got)
	}
}

func TestPagesOfTheScheduleLeaveNoQueueOut(t *testing.T) {
	t.Parallel()
	box := install(t).outbox(sms)
	var members []redis.Z
	for index := range 2*duePage + 100 {
		members = append(members, redis.Z{Member: fmt.Sprint(index), Score: float64(1.7e12 + int64(index/7))})
	}
	expect.NoError(t, box.client.ZAdd(t.Context(), box.key("schedule"), members...).Err())
	var read page
	var total, pages int
	for ; read.wait == 0 && pages < 10; pages++ {
		var err error
		read, err = box.dueSince(t.Context(), read.next)
		expect.NoError(t, err)
		total += len(read.queues)
	}
	if total != len(members) || pages != 3 {
		t.Errorf("%d queues in %d pages", total, pages)
	}
}
