package notifier

import (
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	maxFieldBytes  = 256
	maxDetailBytes = 1024
)

// The JSON names in this file are a stored format, which enqueue.lua and claim.lua also write.

// incident is an alert whose texts are each one line of limited length. It has no URL, since Redis holds those only encrypted.
type incident struct {
	ID         string           `json:"id"`
	Kind       record.AlertKind `json:"kind"`
	At         time.Time        `json:"at"`
	PartnerID  string           `json:"partner_id,omitzero"`
	EndpointID string           `json:"endpoint_id,omitzero"`
	DeliveryID string           `json:"delivery_id,omitzero"`
	EventID    string           `json:"event_id,omitzero"`
	Type       string           `json:"type,omitzero"`
	Reason     string           `json:"reason,omitzero"`
	Detail     string           `json:"detail,omitzero"`
	Attempts   int32            `json:"attempts,omitzero"`
}

// notice is a message that waits in the outbox: an alert for a partner, a digest or a summary.
type notice struct {
	// Incident is, in a digest or a summary, the first that was counted.
	Incident incident `json:"incident"`
	// Reasons counts dead letters by their reason, or a partner's alerts by their kind.
	Reasons map[string]int64 `json:"reasons,omitzero"`
}

func decodeAlert(source *kgo.Record) (record.Alert, error) {
	alert, err := record.DecodeAlert(source.Value)
	if err != nil {
		return alert, err
	}
	if _, known := defaultTemplates[alert.Kind]; !known {
		return alert, fmt.Errorf("%.40q is not a kind of alert", alert.Kind)
	}
	if year := alert.At.UTC().Year(); year < 0 || year > 9999 {
		return alert, fmt.Errorf("its time is in the year %d", year)
	}
	if alert.EndpointID != "" {
		_, err = ids.ParseEndpoint(alert.EndpointID)
	}
	return alert, err
}

func incidentOf(alert record.Alert) incident {
	field := func(value string) string { return oneLine(value, maxFieldBytes) }
	return incident{
		ID: markOf(alert), Kind: alert.Kind, At: alert.At.UTC(), PartnerID: field(alert.PartnerID), EndpointID: alert.EndpointID,
		DeliveryID: field(alert.DeliveryID), EventID: field(alert.EventID), Type: field(alert.Type), Reason: field(alert.Reason),
		Detail: oneLine(alert.Detail, maxDetailBytes), Attempts: alert.Attempts,
	}
}

// oneLine keeps a user's text from starting a header, or a line that looks like ours.
func oneLine(value string, limit int) string {
	return strings.Map(func(letter rune) rune {
		if unicode.IsSpace(letter) {
			return ' '
		}
		return letter
	}, text.Excerpt(value, limit))
}
