package notifier

import (
	"bytes"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestClaimOutlivesACrashAndEveryWriteCanBeRepeated(t *testing.T) {
	t.Parallel()
	in, ctx := install(t), t.Context()
	box, name := in.outbox(email), queueOf(partners, "", "ops@acme.test")
	for _, kind := range []record.AlertKind{record.AlertFailure, record.AlertRecovery} {
		alert := addressedAlert{alertOf(kind, record.Subject{}), []string{"ops@acme.test"}}
		_, err := box.enqueue(ctx, []addressedAlert{alert, alert})
		expect.NoError(t, err)
	}
	wantWaiting := func(want int64) {
		t.Helper()
		if got, err := box.waiting(ctx); err != nil || got != want {
			t.Fatalf("%d notices wait, want %d (%v)", got, want, err)
		}
	}

	// The first owner's lease is short, and it never settles in time.
	crashed := &claim{queue: name, token: "crashed"}
	for range 2 {
		expect.NoError(t, claimScript.Run(ctx, box.client, box.claimKeys(name), string(name), crashed.token, 100).Err())
	}
	held := expect.Eventually(t, "the lease to end", func() (*claim, bool) {
		claimed, err := box.claim(ctx, name)
		expect.NoError(t, err)
		return claimed, claimed != nil
	})
	if rival, err := box.claim(ctx, name); rival != nil || err != nil || !bytes.Contains(held.notice, []byte(record.AlertFailure)) {
		t.Fatalf("claimed %s, and then %v (%v)", held.notice, rival, err)
	}
	expect.NoError(t, box.settle(ctx, crashed, settlement{finished: true}))
	wantWaiting(2)
	for range 2 {
		expect.NoError(t, box.settle(ctx, held, settlement{finished: true}))
	}
	wantWaiting(1)
}

func TestAlertsWaitInKafkaWhileTheOutboxIsFull(t *testing.T) {
	t.Parallel()
	in, texts := install(t), startGateway(t)
	counter := in.outbox(sms).key("waiting")
	expect.NoError(t, in.role.Redis.Set(t.Context(), counter, maxWaiting, 0).Err())
	in.publish(alertOf(record.AlertFailure, in.partner("acme", everything(registry.Contacts{Mobiles: []string{"+15005550010"}}))))
	in.start(Settings{SMSURL: texts.url})
	expect.Eventually(t, "a warning", func() (int, bool) {
		warnings := in.logs.FilterFieldKey("messages").Len()
		return warnings, warnings == 1
	})
	if got := texts.all(); len(got) > 0 {
		t.Fatalf("got %v", got)
	}
	expect.NoError(t, in.role.Redis.Del(t.Context(), counter).Err())
	texts.await(t, 1)
}

func TestDeferralsEndAfterFiveDaysAndOutagesNever(t *testing.T) {
	var waited time.Duration
	ended, decided := deferred, settlement{}
	for tries := 0; !decided.finished && tries < 1000; tries++ {
		ended, decided = decide(deferred, decided.deferrals, 0)
		waited += decided.rest
	}
	if days := waited.Hours() / 24; ended != abandoned || days < 4.9 || days > 5.1 {
		t.Errorf("%s after %s", ended, waited)
	}
	if next, _ := decide(deferred, decided.deferrals, 0); next != abandoned {
		t.Errorf("the next notice was %s", next)
	}
	if _, outage := decide(unavailable, decided.deferrals, 0); outage.finished || outagePause(1000) != maxOutagePause {
		t.Errorf("an outage gives %+v and a pause of %s", outage, outagePause(1000))
	}
}
