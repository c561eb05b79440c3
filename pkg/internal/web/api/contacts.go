package api

import (
	"cmp"
	"context"
	"net/http"
	"regexp"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

type alertsPatch struct {
	ID   string `path:"id"`
	Body apitypes.AlertContacts
}

func (a *API) addContactRoutes() {
	const path = "/v1/partners/{id}/alerts"
	handle(a, route{method: http.MethodGet, path: path, name: "getAlertContacts", summary: "Read a partner's alert contacts", needs: readWebhooks}, a.getAlertContacts)
	handle(a, route{method: http.MethodPatch, path: path, name: "updateAlertContacts", summary: "Replace the contacts of the alerts that are given", needs: writeWebhooks}, a.updateAlertContacts)
}

func viewAlerts(stored registry.Alerts) apitypes.Alerts {
	return apitypes.Alerts{
		OnFailure:          apitypes.Contacts(stored.OnFailure),
		OnFailureRecovered: apitypes.Contacts(stored.OnFailureRecovered),
		OnDeactivation:     apitypes.Contacts(stored.OnDeactivation),
	}
}

func storedAlerts(given apitypes.Alerts) registry.Alerts {
	return registry.Alerts{
		OnFailure:          registry.Contacts(given.OnFailure),
		OnFailureRecovered: registry.Contacts(given.OnFailureRecovered),
		OnDeactivation:     registry.Contacts(given.OnDeactivation),
	}
}

func viewContacts(alerts registry.Alerts) apitypes.AlertContacts {
	view := func(stored registry.Contacts) *apitypes.ContactFields {
		return &apitypes.ContactFields{Emails: stored.Emails, Mobiles: stored.Mobiles}
	}
	return apitypes.AlertContacts{OnFailure: view(alerts.OnFailure), OnFailureRecovered: view(alerts.OnFailureRecovered), OnDeactivation: view(alerts.OnDeactivation)}
}

func (a *API) getAlertContacts(_ context.Context, who caller, input *byID) (*reply[apitypes.AlertContacts], error) {
	partner, err := a.findPartner(who, input.ID)
	if err != nil {
		return nil, err
	}
	return answer(viewContacts(partner.Alerts)), nil
}

func (a *API) updateAlertContacts(ctx context.Context, who caller, input *alertsPatch) (*reply[apitypes.AlertContacts], error) {
	partner, err := a.editPartner(ctx, who, input.ID, func(change *registry.Change, partner *registry.Partner) error {
		for _, each := range []struct {
			kind   string
			given  *apitypes.ContactFields
			stored *registry.Contacts
		}{
			{"on_failure", input.Body.OnFailure, &partner.Alerts.OnFailure},
			{"on_failure_recovered", input.Body.OnFailureRecovered, &partner.Alerts.OnFailureRecovered},
			{"on_deactivation", input.Body.OnDeactivation, &partner.Alerts.OnDeactivation},
		} {
			if each.given == nil {
				continue
			}
			each.stored.Emails, each.stored.Mobiles = each.given.Emails, each.given.Mobiles
			if err := cmp.Or(
				keepsTemplate(each.kind, "email_notification_name", each.given.EmailTemplate, each.stored.EmailTemplate),
				keepsTemplate(each.kind, "sms_notification_name", each.given.SMSTemplate, each.stored.SMSTemplate),
				checkContacts("alerts."+each.kind, *each.stored),
			); err != nil {
				return err
			}
		}
		change.PutPartner(*partner)
		return nil
	})
	return answer(viewContacts(partner.Alerts)), err
}

// keepsTemplate lets through the names in a block that OneStock prints, such as webhook_failure for on_failure. They choose nothing.
func keepsTemplate(kind, member, given, stored string) error {
	if given == "" || given == stored || given == "webhook_"+strings.TrimPrefix(kind, "on_") {
		return nil
	}
	return invalid("alerts.%s.%s: only an operator chooses a template, with PATCH /v1/partners/{id}; leave it empty", kind, member)
}

const maxContacts = 20

var (
	validMobile   = regexp.MustCompile(`^\+[1-9][0-9]{6,14}$`)
	validTemplate = regexp.MustCompile(`^[A-Za-z0-9_-]{0,64}$`)
)

// checkContacts also brings the addresses and numbers, in place, into the form in which they are used.
func checkContacts(field string, contacts registry.Contacts) error {
	switch {
	case len(contacts.Emails) > maxContacts || len(contacts.Mobiles) > maxContacts:
		return invalid("%s: may have at most %d contact_emails and %[2]d contact_mobiles", field, maxContacts)
	case !validTemplate.MatchString(contacts.EmailTemplate):
		return invalid("%s.email_notification_name: must be at most 64 letters, digits, '_' or '-'", field)
	case !validTemplate.MatchString(contacts.SMSTemplate):
		return invalid("%s.sms_notification_name: must be at most 64 letters, digits, '_' or '-'", field)
	}
	for index, written := range contacts.Emails {
		address, err := apitypes.PlainEmail(written)
		if err != nil || len(written) > 254 || strings.ContainsAny(address, " \t\"<>(),;:\\") {
			return invalid("%s.contact_emails.%d: is not an email address", field, index)
		}
		contacts.Emails[index] = address
	}
	for index, written := range contacts.Mobiles {
		contacts.Mobiles[index] = apitypes.PlainMobile(written)
		if !validMobile.MatchString(contacts.Mobiles[index]) {
			return invalid("%s.contact_mobiles.%d: must be + and the country code and number, such as +15005550006", field, index)
		}
	}
	return nil
}
