package record

import (
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

var alertCodec = Codec("alert.avsc")

// AlertKind says what happened, and so who hears of it.
type AlertKind string

// Partners hear of the first three, and supervisors of dead letters.
const (
	AlertFailure      AlertKind = "failure"
	AlertRecovery     AlertKind = "recovery"
	AlertDeactivation AlertKind = "deactivation"
	AlertDeadLetter   AlertKind = "dead_letter"
)

// Subject is the delivery that an alert or a dead letter is about. Fields are empty where they are not known.
// The history stores it as JSON, under these names.
type Subject struct {
	PartnerID  string `json:"PartnerID"`
	EndpointID string `json:"EndpointID"`
	DeliveryID string `json:"DeliveryID"`
	EventID    string `json:"EventID"`
	Type       string `json:"Type"`
	// Detail says in plain words what happened last.
	Detail   string `json:"Detail"`
	Attempts int32  `json:"Attempts"`
}

// Alert is something that people should hear of.
type Alert struct {
	// ID is the same when a crash makes the alert be written again.
	ID   string
	Kind AlertKind
	At   time.Time
	// Reason is a dead letter's reason, or the status of a deactivated endpoint.
	Reason string
	Subject
}

// Record keeps one endpoint's alerts in order.
func (a *Alert) Record(prefix names.Prefix) *kgo.Record {
	return build(prefix.Topic(names.Alerts), spread(a.EndpointID), a.EndpointID, encode(alertCodec, 320, fields{
		"id":          a.ID,
		"kind":        string(a.Kind),
		"at":          a.At.UnixMilli(),
		"partner_id":  a.PartnerID,
		"endpoint_id": a.EndpointID,
		"delivery_id": a.DeliveryID,
		"event_id":    a.EventID,
		"type":        a.Type,
		"reason":      a.Reason,
		"detail":      a.Detail,
		"attempts":    a.Attempts,
	}))
}

// DecodeAlert reads a record's value.
func DecodeAlert(value []byte) (Alert, error) {
	values, err := decode(alertCodec, value)
	if err != nil {
		return Alert{}, err
	}
	return Alert{
		ID:     values["id"].(string),
		Kind:   AlertKind(values["kind"].(string)),
		At:     time.UnixMilli(values["at"].(int64)),
		Reason: values["reason"].(string),
		Subject: Subject{
			PartnerID:  values["partner_id"].(string),
			EndpointID: values["endpoint_id"].(string),
			DeliveryID: values["delivery_id"].(string),
			EventID:    values["event_id"].(string),
			Type:       values["type"].(string),
			Detail:     values["detail"].(string),
			Attempts:   values["attempts"].(int32),
		},
	}, nil
}
