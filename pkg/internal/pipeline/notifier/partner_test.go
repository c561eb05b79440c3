package notifier

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/test/expect"
)

func failing(about record.Subject) string {
	return "Webhook deliveries to " + about.EndpointID + " are failing"
}

func recovered(about record.Subject) string {
	return "Webhook endpoint " + about.EndpointID + " has recovered"
}

func (m *mailServer) want(t *testing.T, subjects map[string][]string) {
	t.Helper()
	if difference := cmp.Diff(subjects, m.subjects()); difference != "" {
		t.Errorf("subjects by recipient (-want +got):\n%s", difference)
	}
}

func templateDirectory(t *testing.T, files map[string]string) string {
	directory := t.TempDir()
	for name, content := range files {
		expect.NoError(t, os.WriteFile(filepath.Join(directory, name), []byte(content), 0o600))
	}
	return directory
}

func TestPartnersHearEachAlertOnceAndInOrder(t *testing.T) {
	t.Parallel()
	in, mails, texts, posts := install(t), startMailServer(t, "plain"), startGateway(t), startChat(t)
	settings := Settings{SMTPURL: mails.url(), SupervisorEmails: []string{"boss@waybill.test"}, SMSURL: texts.url, WebhookURL: posts.url}
	stop := in.start(settings)
	about := in.partner("acme", registry.Alerts{
		OnFailure:          registry.Contacts{Emails: []string{"ops@acme.test", "dev@acme.test", "ops@acme.test"}},
		OnFailureRecovered: registry.Contacts{Emails: []string{"ops@acme.test"}},
		OnDeactivation:     registry.Contacts{Mobiles: []string{"+15005550010"}},
	})
	failure, deactivation := alertOf(record.AlertFailure, about), alertOf(record.AlertDeactivation, about)
	deactivation.Reason = "suspended"
	in.publish(failure, failure, alertOf(record.AlertRecovery, about), deactivation, alertOf(record.AlertFailure, record.Subject{PartnerID: "gone"}))
	in.awaitDone(email)
	in.awaitDone(sms)
	stop()
	in.start(settings)
	in.publish(failure, deactivation)
	for _, each := range []medium{email, sms, webhook} {
		in.awaitDone(each)
	}

	mails.want(t, map[string][]string{"ops@acme.test": {failing(about), recovered(about)}, "dev@acme.test": {failing(about)}})
	link := "https://waybill.test/portal/endpoints/" + about.EndpointID
	wantText(t, mails.all()[0].body, "The acme company", "https://partner.test/hooks\r\n", "event-1 (order.created)", "HTTP 503", link)
	got := texts.all()
	if len(got) != 1 || got[0].Get("To") != "+15005550010" || got[0].Get("From") != "+15005550006" || len(posts.all()) != 0 {
		t.Fatalf("got texts %v and posts %v", got, posts.all())
	}
	wantText(t, got[0].Get("Body"), "suspended", link)
}

func TestMailIsEncrypted(t *testing.T) {
	t.Parallel()
	for security, scheme := range map[string]string{"starttls": "smtp", "smtps": "smtps"} {
		t.Run(security, func(t *testing.T) {
			t.Parallel()
			in, mails := install(t), startMailServer(t, security)
			settings := Settings{SMTPURL: secret.Text(strings.Replace(mails.url().Reveal(), "smtp", scheme, 1))}
			in.publish(alertOf(record.AlertFailure, in.partner("acme", everything(registry.Contacts{Emails: []string{"ops@acme.test"}}))))
			stop := in.start(settings)
			in.awaitCount(email, unavailable, 1)
			stop()
			if len(mails.all()) > 0 {
				t.Fatal("mail went to a server that is not trusted")
			}
			settings.Roots = mails.roots
			in.start(settings)
			if got := mails.await(t, 1)[0]; !got.encrypted || !got.loggedIn {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestTemplatesAreChosenByName(t *testing.T) {
	t.Parallel()
	in, mails := install(t), startMailServer(t, "plain")
	outside := templateDirectory(t, map[string]string{"outside.email.tmpl": "Subject: outside\n\nx"})
	in.start(Settings{SMTPURL: mails.url(), TemplatesDirectory: templateDirectory(t, map[string]string{
		"webhook_failure.email.tmpl": "Subject: replaced\n\nx",
		"french.email.tmpl":          "\ufeffSubject: Échec chez {{.PartnerID}}\r\n\r\nx\r\n",
		"fragile.email.tmpl":         "Subject: {{slice .EventID 0 20}}\n\nx",
		"README.md":                  "{{",
	})})
	want := map[string][]string{}
	for partner, choice := range map[string]struct{ template, subject string }{
		"plain":   {"", "replaced"},
		"french":  {"french", "Échec chez french"},
		"unknown": {"absent", "replaced"},
		"path":    {"../" + filepath.Base(outside) + "/outside", "replaced"},
		"fragile": {template: "fragile"},
	} {
		recipient := partner + "@acme.test"
		about := in.partner(partner, everything(registry.Contacts{Emails: []string{recipient}, EmailTemplate: choice.template}))
		in.publish(alertOf(record.AlertFailure, about))
		want[recipient] = []string{choice.subject}
		if choice.subject == "" {
			want[recipient] = []string{failing(about)}
		}
	}
	mails.await(t, len(want))
	mails.want(t, want)
	if warnings := in.logs.FilterFieldKey("template").Len(); warnings != 3 {
		t.Errorf("got %d warnings, want 3", warnings)
	}
}

func TestUsersTextStaysText(t *testing.T) {
	t.Parallel()
	in, mails, texts, posts := install(t), startMailServer(t, "plain"), startGateway(t), startChat(t)
	in.start(Settings{SMTPURL: mails.url(), SMSURL: texts.url, WebhookURL: posts.url, TemplatesDirectory: templateDirectory(t, map[string]string{
		"webhook_failure.email.tmpl": "Subject: {{.EventID}}\n\n{{.EventID}}",
		"webhook_failure.sms.tmpl":   "{{.EventID}}{{.Detail}}{{.Detail}}",
	})})
	about := in.partner("acme", everything(registry.Contacts{
		Emails: []string{"ops@acme.test", "ops@acme.test\r\nBcc: other@acme.test"}, Mobiles: []string{"+15005550010"},
	}))
	about.EventID, about.Detail = "\"注文\"\r\nBcc: other@acme.test\n<!channel> &To=1 {{.Link}}\xff", strings.Repeat("語", 1000)
	const shown = "\"注文\"  Bcc: other@acme.test <!channel> &To=1 {{.Link}}\ufffd"
	in.publish(append(deadLetters(1, "rejected", about), alertOf(record.AlertFailure, about))...)
	in.awaitDone(email)

	mails.want(t, map[string][]string{"ops@acme.test": {shown}})
	if got := mails.await(t, 1)[0]; got.header.Get("Bcc") != "" || strings.TrimSpace(got.body) != shown || in.count(email, refused) != 1 {
		t.Errorf("got %+v", got)
	}
	if body := texts.await(t, 1)[0].Get("Body"); !strings.HasPrefix(body, shown) || len(body) > maxSMSBytes || !utf8.ValidString(body) {
		t.Errorf("got %q", body)
	}
	wantText(t, posts.await(t, 1)[0].Text, `"注文"`, "&lt;!channel&gt; &amp;To=1")
}

func TestAPartnerHearsNothingOfTheEndpointsOfAnEarlierOneWithItsID(t *testing.T) {
	t.Parallel()
	in, mails := install(t), startMailServer(t, "plain")
	former, objects := in.partner("acme", registry.Alerts{}), in.role.Registry
	expect.NoError(t, objects.Update(t.Context(), func(change *registry.Change) error {
		change.DeleteEndpoint(objects.TargetsOf("acme")[0].Endpoint)
		return nil
	}))
	current := in.partner("acme", registry.Alerts{})
	expect.NoError(t, objects.Update(t.Context(), func(change *registry.Change) error {
		partner := registry.Partner{ID: "acme", Profile: "standard", Alerts: everything(registry.Contacts{Emails: []string{"new@acme.test"}})}
		objects.Begin(&partner, time.Now())
		change.PutPartner(partner)
		return nil
	}))
	in.start(Settings{SMTPURL: mails.url()})
	in.publish(alertOf(record.AlertFailure, former), alertOf(record.AlertFailure, current))
	in.awaitDone(email)
	mails.want(t, map[string][]string{"new@acme.test": {failing(current)}})
}
