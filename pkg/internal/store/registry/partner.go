package registry

import (
	"reflect"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// The JSON names in this file are a stored format.

// Partner is a company that receives events.
type Partner struct {
	ID      string         `json:"id"`
	Name    string         `json:"name"`
	Profile string         `json:"profile"`
	Policy  policy.Overlay `json:"policy"`
	Alerts  Alerts         `json:"alerts"`
	// MaxWaiting bounds the partner's waiting deliveries. It is 0 for the installation's default.
	MaxWaiting int64 `json:"max_waiting,omitzero"`
	// KeyBy is empty for the default, which is by document.
	KeyBy event.KeyBy `json:"key_by,omitzero"`
	// AllowedTypes has names and patterns. It is nil if every type is allowed.
	AllowedTypes []string `json:"allowed_types,omitzero"`
	// OwnTypes are event types that are in this partner's catalog alone.
	OwnTypes  []string  `json:"own_types,omitzero"`
	CreatedAt time.Time `json:"created_at"`
	// ReusesID says that a deleted partner had the same id.
	ReusesID bool `json:"reuses_id,omitzero"`
}

// sameForEndpoints compares what endpoints inherit. The rest of a partner can change without a look at them.
func sameForEndpoints(first, second *Partner) bool {
	return first != nil && second != nil &&
		first.Profile == second.Profile && first.MaxWaiting == second.MaxWaiting && reflect.DeepEqual(first.Policy, second.Policy) &&
		slices.Equal(first.AllowedTypes, second.AllowedTypes)
}

// KeyBy says how a partner's events are keyed. For an unknown partner, it is the default.
func (r *Registry) KeyBy(partnerID string) event.KeyBy {
	if partner := r.Partner(partnerID); partner != nil && partner.KeyBy != "" {
		return partner.KeyBy
	}
	return event.KeyByDocument
}

// OrdersByArrival says that the endpoint has one lane, while its partner's events come over several partitions.
// That lane then has the order in which they reach fan-out, which is not always that of their publishing.
func (r *Registry) OrdersByArrival(target *Target) bool {
	return target.Rules.Ordering == policy.ByEndpoint && r.KeyBy(target.PartnerID) != event.KeyByPartner
}

// Alerts says who at a partner hears of what.
type Alerts struct {
	OnFailure          Contacts `json:"on_failure,omitzero"`
	OnFailureRecovered Contacts `json:"on_failure_recovered,omitzero"`
	OnDeactivation     Contacts `json:"on_deactivation,omitzero"`
}

// Contacts is where one kind of alert goes. An empty template name means the default.
type Contacts struct {
	Emails        []string `json:"contact_emails,omitzero"`
	Mobiles       []string `json:"contact_mobiles,omitzero"`
	EmailTemplate string   `json:"email_notification_name,omitzero"`
	SMSTemplate   string   `json:"sms_notification_name,omitzero"`
}
