package apitypes

import (
	"errors"
	"fmt"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// SiteConfiguration is OneStock's spelling of parts of a partner's policy and alerts. Each member replaces only its own part.
type SiteConfiguration struct {
	RetryIntervals      Optional[[]duration.Duration] `json:"retry_intervals,omitzero" doc:"Sets that member of policy alone. Numbers are seconds."`
	RetriesUntilFailure Optional[*int]                `json:"retries_until_failure,omitzero" doc:"Sets that member of policy alone."`
	OnFailure           Optional[Contacts]            `json:"on_failure,omitzero" doc:"Sets that member of alerts alone."`
	OnFailureRecovered  Optional[Contacts]            `json:"on_failure_recovered,omitzero" doc:"Sets that member of alerts alone."`
	OnDeactivation      Optional[Contacts]            `json:"on_deactivation,omitzero" doc:"Sets that member of alerts alone."`
}

// ApplySite puts the members that are given in their places.
func (s SiteConfiguration) ApplySite(rules *policy.Overlay, alerts *Alerts) {
	s.RetryIntervals.ApplyTo(&rules.RetryIntervals)
	s.RetriesUntilFailure.ApplyTo(&rules.RetriesUntilFailure)
	s.OnFailure.ApplyTo(&alerts.OnFailure)
	s.OnFailureRecovered.ApplyTo(&alerts.OnFailureRecovered)
	s.OnDeactivation.ApplyTo(&alerts.OnDeactivation)
}

// HasAlerts says whether any of the three blocks of contacts is given.
func (s SiteConfiguration) HasAlerts() bool {
	return s.OnFailure.Given || s.OnFailureRecovered.Given || s.OnDeactivation.Given
}

// checkSite refuses a part that is given in both spellings, of which one would be dropped in silence.
func (f PartnerFields) checkSite() error {
	for _, part := range []struct {
		name, parent string
		twice        bool
	}{
		{"retry_intervals", "policy", f.RetryIntervals.Given && f.Policy.Value.RetryIntervals != nil},
		{"retries_until_failure", "policy", f.RetriesUntilFailure.Given && f.Policy.Value.RetriesUntilFailure != nil},
		{"on_failure", "alerts", f.OnFailure.Given && !f.Alerts.Value.OnFailure.empty()},
		{"on_failure_recovered", "alerts", f.OnFailureRecovered.Given && !f.Alerts.Value.OnFailureRecovered.empty()},
		{"on_deactivation", "alerts", f.OnDeactivation.Given && !f.Alerts.Value.OnDeactivation.empty()},
	} {
		if part.twice {
			return fmt.Errorf("%s: is given in %s too; keep one of them", part.name, part.parent)
		}
	}
	rules := policy.Overlay{RetryIntervals: f.RetryIntervals.Value, RetriesUntilFailure: f.RetriesUntilFailure.Value}
	if err := rules.Validate(); err != nil {
		return errors.New(strings.TrimPrefix(err.Error(), "policy."))
	}
	return nil
}

func (c Contacts) empty() bool {
	return len(c.Emails)+len(c.Mobiles) == 0 && c.EmailTemplate+c.SMSTemplate == ""
}
