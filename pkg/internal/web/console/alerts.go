package console

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

// alertKind is one group of the form, and the member of the API's object that it shows.
type alertKind struct {
	name, title, intro string
	contacts           **apitypes.ContactFields
}

func alertKinds(of *apitypes.AlertContacts) []alertKind {
	return []alertKind{
		{"on_failure", "When deliveries keep failing", "Once for each spell of trouble, after several retries.", &of.OnFailure},
		{"on_failure_recovered", "When they succeed again", "At the first success after such an alert.", &of.OnFailureRecovered},
		{"on_deactivation", "When an endpoint is switched off", "It has been disabled or suspended for failing, and gets nothing until someone resumes it.", &of.OnDeactivation},
	}
}

// alertsRoute is about the partner in the path, and in the portal about the visitor.
func (v *visit) alertsRoute() operation {
	return v1("partners", cmp.Or(v.path("partner"), string(v.me.PartnerID)), "alerts")
}

func alertsForm(v *visit) (*form, error) {
	current, err := get[apitypes.AlertContacts](v, v.alertsRoute())
	built := &form{Title: "Alerts", Intro: "Who hears when an endpoint is in trouble. Put commas between several contacts."}
	if v.me.CanWrite() {
		built.Submit = "Save contacts"
	}
	if v.operator {
		built.Facts, built.Cancel = []fact{{"Partner", v.path("partner")}}, v.link("partners", v.path("partner"))
	}
	for _, kind := range alertKinds(&current) {
		prefix, chosen := "alerts."+kind.name, cmp.Or(*kind.contacts, &apitypes.ContactFields{})
		built.Groups = append(built.Groups, group{Title: kind.title, Intro: kind.intro, Fields: []*field{
			{Name: prefix + ".contact_emails", Label: "Email addresses", Kind: textField, Value: strings.Join(chosen.Emails, ", ")},
			{Name: prefix + ".contact_mobiles", Label: "Mobile numbers", Kind: textField, Value: strings.Join(chosen.Mobiles, ", "), Hint: "With + and the country code."},
		}})
	}
	return built, err
}

func updateAlerts(v *visit) error {
	var typed apitypes.AlertContacts
	for _, kind := range alertKinds(&typed) {
		prefix := "alerts." + kind.name
		*kind.contacts = &apitypes.ContactFields{Emails: entries(v.posted(prefix + ".contact_emails")), Mobiles: entries(v.posted(prefix + ".contact_mobiles"))}
	}
	if _, err := send[nothing](v, http.MethodPatch, v.alertsRoute(), typed); err != nil {
		return err
	}
	location := v.link("alerts")
	if v.operator {
		location = v.link("partners", v.path("partner"))
	}
	return v.done(location, "The contacts are saved.")
}
