package notifier

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net/mail"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

// Settings is the operator's choice of channels. A channel whose URL is empty is off.
type Settings struct {
	SMTPURL          secret.Text
	From             string
	SupervisorEmails []string

	SMSURL  secret.Text
	SMSFrom string

	WebhookURL secret.Text

	// DigestInterval is the least time between two messages to a supervisor about one endpoint.
	DigestInterval time.Duration
	// TemplatesDirectory may be empty.
	TemplatesDirectory string
	// PublicURL is the base of links.
	PublicURL string
	// Roots is nil for the system's.
	Roots *x509.CertPool
}

// Channels is checked settings and compiled templates. It holds no connection, and never changes.
type Channels struct {
	configured     []channel
	templates      *templates
	digestInterval time.Duration
	publicURL      string
}

// NewChannels checks the settings and tries every template, without using the network.
// Its errors name the variable or the file at fault, and never quote a secret.
func NewChannels(settings Settings) (*Channels, error) {
	loaded, err := loadTemplates(settings.TemplatesDirectory)
	if err != nil {
		return nil, fmt.Errorf("WAYBILL_ALERT_TEMPLATES_DIR: %w", err)
	}
	channels := &Channels{templates: loaded, digestInterval: settings.DigestInterval, publicURL: strings.TrimRight(settings.PublicURL, "/")}
	if settings.SMTPURL == "" && len(settings.SupervisorEmails) > 0 {
		return nil, errors.New("WAYBILL_SMTP_URL: is required with WAYBILL_SUPERVISOR_EMAILS")
	}
	for _, kind := range []struct {
		address secret.Text
		build   func(Settings) (channel, error)
	}{{settings.SMTPURL, newEmail}, {settings.SMSURL, newSMS}, {settings.WebhookURL, newWebhook}} {
		if kind.address == "" {
			continue
		}
		built, err := kind.build(settings)
		if err != nil {
			return nil, err
		}
		if len(built.supervisors) > 0 && settings.DigestInterval < time.Millisecond {
			return nil, errors.New("WAYBILL_ALERT_DIGEST_INTERVAL: must be 1ms or more")
		}
		channels.configured = append(channels.configured, built)
	}
	return channels, nil
}

// parseURL drops the parser's own error, which quotes the input.
func parseURL(variable string, value secret.Text, schemes ...string) (*url.URL, error) {
	parsed, err := url.Parse(value.Reveal())
	if err != nil || !slices.Contains(schemes, parsed.Scheme) || parsed.Hostname() == "" || parsed.Fragment != "" {
		return nil, fmt.Errorf("%s: must be a URL that starts with %s://, with special characters in a password percent-encoded",
			variable, strings.Join(schemes, ":// or "))
	}
	if port, err := strconv.ParseUint(parsed.Port(), 10, 16); parsed.Port() != "" && (err != nil || port == 0) {
		return nil, fmt.Errorf("%s: the port must be from 1 to 65535", variable)
	}
	return parsed, nil
}

func parseSupervisors(emails []string) ([]string, error) {
	addresses := make([]string, len(emails))
	for index, each := range emails {
		addresses[index] = strings.TrimSpace(each)
		if _, err := mail.ParseAddress(addresses[index]); err != nil {
			return nil, fmt.Errorf("WAYBILL_SUPERVISOR_EMAILS: entry %d is not an email address", index+1)
		}
	}
	return distinct(addresses), nil
}

func distinct(recipients []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(recipients)))
}
