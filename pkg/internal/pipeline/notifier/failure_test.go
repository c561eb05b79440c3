package notifier

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/emersion/go-smtp"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/goleak"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestSilentMailServerHoldsUpNothingElse(t *testing.T) {
	t.Parallel()
	silent, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	expect.NoError(t, err)
	defer silent.Close()
	in, mails, texts := install(t), startMailServer(t, "plain"), startGateway(t)
	about := in.partner("acme", everything(registry.Contacts{Emails: []string{"ops@acme.test"}, Mobiles: []string{"+15005550010"}}))
	stop := in.start(Settings{SMTPURL: secret.Text("smtp://" + silent.Addr().String()), SMSURL: texts.url})
	in.publish(alertOf(record.AlertFailure, about))
	expect.NoError(t, silent.SetDeadline(time.Now().Add(patience)))
	connection, err := silent.Accept()
	expect.NoError(t, err)
	defer connection.Close()

	in.publish(alertOf(record.AlertRecovery, about))
	texts.await(t, 2)
	in.awaitRead(email)
	started := time.Now()
	stop()
	if time.Since(started) > sendTimeout/3 {
		t.Errorf("the stop took %s", time.Since(started))
	}
	in.start(Settings{SMTPURL: mails.url(), SMSURL: texts.url})
	in.awaitDone(email)
	mails.want(t, map[string][]string{"ops@acme.test": {failing(about), recovered(about)}})
}

func TestWrongCredentialsDropNothing(t *testing.T) {
	t.Parallel()
	in, mails, texts := install(t), startMailServer(t, "plain"), startGateway(t)
	wrong := func(address secret.Text) secret.Text {
		return secret.Text(strings.Replace(address.Reveal(), hidden, hidden+"x", 1))
	}
	stop := in.start(Settings{SMTPURL: wrong(mails.url()), SMSURL: wrong(texts.url)})
	in.publish(alertOf(record.AlertFailure, in.partner("acme", everything(registry.Contacts{Emails: []string{"ops@acme.test"}, Mobiles: []string{"+15005550010"}}))))
	in.awaitCount(email, unavailable, 2)
	in.awaitCount(sms, unavailable, 2)
	stop()
	in.start(Settings{SMTPURL: mails.url(), SMSURL: texts.url})
	mails.await(t, 1)
	texts.await(t, 1)
}

func TestRefusedMailboxesHoldUpNobodyElse(t *testing.T) {
	t.Parallel()
	in, mails := install(t), startMailServer(t, "plain")
	mails.refusals.Store("gone@acme.test", &smtp.SMTPError{Code: 550, EnhancedCode: smtp.EnhancedCode{5, 1, 1}})
	mails.refusals.Store("full@acme.test", &smtp.SMTPError{Code: 452, EnhancedCode: smtp.EnhancedCode{4, 2, 2}})
	mails.refusals.Store("left@acme.test", &smtp.SMTPError{Code: 554, EnhancedCode: smtp.EnhancedCode{5, 7, 1}})
	acme := in.partner("acme", everything(registry.Contacts{Emails: []string{"gone@acme.test", "full@acme.test", "left@acme.test", "ops@acme.test"}}))
	other := in.partner("other", everything(registry.Contacts{Emails: []string{"ops@other.test"}}))
	in.start(Settings{SMTPURL: mails.url()})
	in.publish(alertOf(record.AlertFailure, acme), alertOf(record.AlertRecovery, acme))
	in.awaitCount(email, deferred, 2)
	in.awaitCount(email, refused, 2)
	in.publish(alertOf(record.AlertFailure, other))
	mails.await(t, 3)

	mails.refusals.Delete("full@acme.test")
	in.putPartner("acme", everything(registry.Contacts{Emails: []string{"full@acme.test", "ops@acme.test"}}))
	in.awaitDone(email)
	both := []string{failing(acme), recovered(acme)}
	mails.want(t, map[string][]string{"ops@acme.test": both, "full@acme.test": both, "ops@other.test": {failing(other)}})
	if in.count(email, refused) != 2 || in.count(email, withdrawn) != 2 {
		t.Errorf("%v refused and %v withdrawn, want 2 of each", in.count(email, refused), in.count(email, withdrawn))
	}
}

func TestGatewayDropsOnlyForABadRecipient(t *testing.T) {
	t.Parallel()
	in, texts := install(t), startGateway(t)
	texts.refusals.Store("+15005550001", `{"code": 21211, "status": 400}`)
	texts.refusals.Store("+15005550002", `{"code": 21212, "status": 400}`)
	texts.refusals.Store("+15005550003", `{"code": 21606, "status": 400}`)
	in.start(Settings{SMSURL: texts.url})
	in.publish(alertOf(record.AlertFailure, in.partner("acme", everything(registry.Contacts{Mobiles: []string{"+15005550001", "+15005550002", "+15005550003", "+15005550010"}}))))
	texts.await(t, 1)
	in.awaitCount(sms, unavailable, 1)
	in.awaitCount(sms, deferred, 1)
	texts.refusals.Delete("+15005550002")
	texts.await(t, 2)
	texts.refusals.Clear()
	in.awaitDone(sms)
	if got := texts.all(); len(got) != 3 || got[1].Get("To") != "+15005550002" || got[2].Get("To") != "+15005550003" || in.count(sms, refused) != 1 {
		t.Errorf("got %v, and %v refused", got, in.count(sms, refused))
	}
}

func TestWebhookIsTriedUntilItAccepts(t *testing.T) {
	t.Parallel()
	limited := make(chan time.Time, 1)
	in, posts := install(t), startChat(t,
		func(response http.ResponseWriter, _ *http.Request) {
			limited <- time.Now()
			response.Header().Set("Retry-After", "1")
			response.WriteHeader(http.StatusTooManyRequests)
		},
		func(response http.ResponseWriter, request *http.Request) {
			if waited := time.Since(<-limited); waited < time.Second {
				t.Errorf("the retry came after %s", waited)
			}
			http.Redirect(response, request, "/elsewhere", http.StatusTemporaryRedirect)
		},
		func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	)
	in.start(Settings{WebhookURL: posts.url})
	in.publish(deadLetters(1, record.InvalidEvent, record.Subject{})...)
	posts.await(t, 1)
	if got := in.count(webhook, unavailable); got != 3 {
		t.Errorf("got %v failed tries, want 3", got)
	}
}

func TestUnreadableRecordsAreReportedAndNewerOnesWait(t *testing.T) {
	t.Parallel()
	in, posts := install(t), startChat(t)
	recordOf := func(alert record.Alert) *kgo.Record { return alert.Record(in.role.Cluster.Prefix) }
	garbage, newer := recordOf(record.Alert{}), recordOf(record.Alert{})
	garbage.Value, newer.Headers = []byte("hello"), []kgo.RecordHeader{{Key: "waybill-format", Value: []byte("2")}}
	in.write(garbage, recordOf(alertOf("gossip", record.Subject{})), recordOf(deadLetters(1, record.InvalidEvent, record.Subject{})[0]))
	stop := in.start(Settings{WebhookURL: posts.url})
	if got := posts.await(t, 1)[0]; got.Count != 1 || in.count(webhook, unreadable) != 2 {
		t.Errorf("got %+v, and %v unreadable", got, in.count(webhook, unreadable))
	}
	stop()

	in.write(newer)
	for range 2 {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		if err := in.process(Settings{WebhookURL: posts.url}).Run(ctx); !errors.Is(err, record.ErrNewerFormat) {
			t.Errorf("Run ended with %v", err)
		}
		cancel()
	}
}

func TestRunLeavesNoGoroutine(t *testing.T) {
	in, mails, posts := install(t), startMailServer(t, "plain"), startChat(t)
	in.publish(deadLetters(1, record.InvalidEvent, record.Subject{})...)
	// The servers in this process, and the test's own clients, keep goroutines for their connections.
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent(),
		goleak.IgnoreAnyFunction("github.com/alicebob/miniredis/v2/server.(*Server).servePeer"),
		goleak.IgnoreAnyFunction("github.com/alicebob/miniredis/v2/server.(*Server).servePeer.func2"),
		goleak.IgnoreAnyFunction("github.com/twmb/franz-go/pkg/kfake.(*group).manage"))
	defer in.start(Settings{})()
	defer in.start(Settings{SMTPURL: mails.url(), SupervisorEmails: []string{"boss@waybill.test"}, WebhookURL: posts.url})()
	mails.await(t, 1)
	posts.await(t, 1)
}
