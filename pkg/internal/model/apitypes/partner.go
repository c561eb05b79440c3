package apitypes

import (
	"cmp"
	"errors"
	"fmt"
	"net/mail"
	"slices"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// PartnerView is a company that receives events.
type PartnerView struct {
	Object       string         `json:"object" enum:"partner"`
	ID           string         `json:"id"`
	Name         string         `json:"name"`
	Profile      string         `json:"profile"`
	Policy       policy.Overlay `json:"policy"`
	Alerts       Alerts         `json:"alerts"`
	MaxWaiting   NullInt        `json:"max_waiting" doc:"Null if the installation's default applies."`
	KeyBy        event.KeyBy    `json:"key_by" enum:"document,partner"`
	AllowedTypes []string       `json:"allowed_types" nullable:"false"`
	OwnTypes     []string       `json:"own_types,omitzero"`
	CreatedAt    time.Time      `json:"created_at"`
}

// PartnerFields is what can be set on creation and changed later.
type PartnerFields struct {
	Name    Optional[string]         `json:"name,omitzero"`
	Profile Optional[string]         `json:"profile,omitzero"`
	Policy  Optional[policy.Overlay] `json:"policy,omitzero"`
	Alerts  Optional[Alerts]         `json:"alerts,omitzero"`
	// MaxWaiting has a pointer, so that 0 can be refused and is not taken for null.
	MaxWaiting   Optional[*int64]      `json:"max_waiting,omitzero" doc:"How many of the partner's deliveries may wait, from 1. Beyond it, the oldest of its longest backlog are dead-lettered as expired. Null means WAYBILL_PARTNER_MAX_WAITING."`
	KeyBy        Optional[event.KeyBy] `json:"key_by,omitzero" doc:"document, the default, or partner. With partner, the Kafka key of its events is partner_id alone, so they all keep their order."`
	AllowedTypes Optional[[]string]    `json:"allowed_types,omitzero" doc:"Names and patterns, by default *. Other types are not shown to the partner, cannot be subscribed to, and are not delivered."`
	SiteConfiguration
}

const maxAllowedTypes = 256

// Check is for the fields that need nothing else to be judged. Its error names the field.
func (f PartnerFields) Check() error {
	return cmp.Or(f.Policy.Value.Validate(), f.checkMaxWaiting(), f.KeyBy.Value.Validate(), f.checkAllowedTypes(), f.checkSite())
}

func (f PartnerFields) checkAllowedTypes() error {
	switch given := f.AllowedTypes.Value; {
	case given != nil && len(given) == 0:
		return errors.New("allowed_types: needs at least one name or pattern; * is every type")
	case len(given) > maxAllowedTypes:
		return fmt.Errorf("allowed_types: there are more than %d", maxAllowedTypes)
	}
	for _, pattern := range f.AllowedTypes.Value {
		if err := filter.CheckPattern(pattern); err != nil {
			return fmt.Errorf("allowed_types: %w", err)
		}
	}
	return nil
}

// WithoutDefaults clears a key_by and allowed_types that only spell out the default. That is how they are stored and compared.
func (f PartnerFields) WithoutDefaults() PartnerFields {
	if f.KeyBy.Value == event.KeyByDocument {
		f.KeyBy.Value = ""
	}
	if slices.Contains(f.AllowedTypes.Value, "*") {
		f.AllowedTypes.Value = nil
	}
	return f
}

func (f PartnerFields) checkMaxWaiting() error {
	if given := f.MaxWaiting.Value; given != nil && *given < 1 {
		return errors.New("max_waiting: must be a whole number from 1")
	}
	return nil
}

// NewPartner creates a partner.
type NewPartner struct {
	ID string `json:"id,omitzero" doc:"The partner_id of its events. Waybill makes one up if it is left out."`
	PartnerFields
}

// AlertContacts is the part of Alerts that a partner may read and set.
type AlertContacts struct {
	OnFailure          *ContactFields `json:"on_failure,omitzero"`
	OnFailureRecovered *ContactFields `json:"on_failure_recovered,omitzero"`
	OnDeactivation     *ContactFields `json:"on_deactivation,omitzero"`
}

// ContactFields changes no template, since only operators choose those. It takes their names so that a block of OneStock's fits.
type ContactFields struct {
	Emails        []string `json:"contact_emails,omitzero"`
	Mobiles       []string `json:"contact_mobiles,omitzero"`
	EmailTemplate string   `json:"email_notification_name,omitzero" doc:"Changes nothing, and must be empty, the default's name or the present one."`
	SMSTemplate   string   `json:"sms_notification_name,omitzero" doc:"As email_notification_name."`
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

// PlainEmail returns an address as it is stored, without a display name.
func PlainEmail(written string) (string, error) {
	address, err := mail.ParseAddress(strings.TrimSpace(written))
	if err != nil {
		return "", err
	}
	return address.Address, nil
}

var mobileSpacing = strings.NewReplacer(" ", "", "\u00a0", "", "-", "", ".", "")

// PlainMobile returns a number as it is stored, without spacing.
func PlainMobile(written string) string { return mobileSpacing.Replace(written) }
