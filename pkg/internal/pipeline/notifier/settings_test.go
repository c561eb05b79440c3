package notifier

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestInvalidSettingsAreNamedAndNotQuoted(t *testing.T) {
	const server, from = "smtp://user:" + hidden + "@127.0.0.1:25", "alerts@waybill.test"
	file := func(name, content string) Settings {
		return Settings{TemplatesDirectory: templateDirectory(t, map[string]string{name: content})}
	}
	for _, each := range []struct {
		want     string
		settings Settings
	}{
		{"WAYBILL_SMTP_URL", Settings{SMTPURL: "https://user:" + hidden + "@127.0.0.1", From: from}},
		{"WAYBILL_SMTP_URL", Settings{SMTPURL: "smtp://user:" + hidden + "/@127.0.0.1", From: from}},
		{"WAYBILL_SMTP_URL", Settings{SMTPURL: "smtp://user:1/" + hidden + "@127.0.0.1", From: from}},
		{"WAYBILL_SMTP_URL", Settings{SMTPURL: "smtp://127.0.0.1:70000", From: from}},
		{"WAYBILL_SMTP_URL", Settings{SupervisorEmails: []string{from}}},
		{"WAYBILL_ALERT_FROM", Settings{SMTPURL: server}},
		{"WAYBILL_SUPERVISOR_EMAILS: entry 2", Settings{SMTPURL: server, From: from, SupervisorEmails: []string{from, "boss"}}},
		{"WAYBILL_ALERT_DIGEST_INTERVAL", Settings{WebhookURL: "http://127.0.0.1/" + hidden}},
		{"WAYBILL_SMS_URL", Settings{SMSURL: hidden, SMSFrom: "Waybill"}},
		{"WAYBILL_SMS_FROM", Settings{SMSURL: "http://user:" + hidden + "@127.0.0.1"}},
		{"WAYBILL_ALERT_WEBHOOK_URL", Settings{WebhookURL: "http://127.0.0.1/%zz" + hidden}},
		{"WAYBILL_ALERT_TEMPLATES_DIR", Settings{TemplatesDirectory: filepath.Join(t.TempDir(), "absent")}},
		{"kindless.tmpl", file("kindless.tmpl", "x")},
		{"syntax.sms.tmpl", file("syntax.sms.tmpl", "{{")},
		{"field.sms.tmpl", file("field.sms.tmpl", "{{.Secret}}")},
		{"empty.sms.tmpl", file("empty.sms.tmpl", "\n")},
		{"large.sms.tmpl", file("large.sms.tmpl", strings.Repeat("x", maxTemplateBytes+1))},
		{"wordy.sms.tmpl", file("wordy.sms.tmpl", "{{range 100000}}x{{end}}")},
		{"latin.sms.tmpl", file("latin.sms.tmpl", "\xe9chec")},
		{"bare.email.tmpl", file("bare.email.tmpl", "no subject\n\nx")},
	} {
		if _, err := NewChannels(each.settings); err == nil {
			t.Errorf("no error names %s", each.want)
		} else {
			wantText(t, err.Error(), each.want)
		}
	}
}
