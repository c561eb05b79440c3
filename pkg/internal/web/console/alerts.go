package console

import (
	"cmp"
	"net/http"
	"strings"
)

type contacts struct {
	Emails  []string `json:"contact_emails,omitzero"`
	Mobiles []string `json:"contact_mobiles,omitzero"`
}

var alertKinds = []struct{ name, title, intro string }{
	{"on_failure", "When deliveries keep failing", "Once for each spell of trouble, after several retries."},
	{"on_failure_recovered", "When they succeed again", "At the first success after such an alert."},
	{"on_deactivation", "When an endpoint is switched off", "It has been disabled or suspended for failing, and gets nothing until someone resumes it."},
}

// alertsRoute is about the partner in the path, and in the portal about the visitor.
func (v *visit) alertsRoute() operation {
	return v1("partners", cmp.Or(v.path("partner"), v.me.PartnerID), "alerts")
}

func alertsForm(v *visit) (*form, error) {
	current, err := get[map[string]contacts](v, v.alertsRoute())
	built := &form{Title: "Alerts", Intro: "Who hears when an endpoint is in trouble. Put commas between several contacts."}
	if v.me.CanWrite() {
		built.Submit = "Save contacts"
	}
	if v.operator {
		built.Facts, built.Cancel = []fact{{"Partner", v.path("partner")}}, v.link("partners", v.path("partner"))
	}
	for _, kind := range alertKinds {
		prefix, chosen := "alerts."+kind.name, current[kind.name]
		built.Groups = append(built.Groups, group{Title: kind.title, Intro: kind.intro, Fields: []*field{
			{Name: prefix + ".contact_emails", Label: "Email addresses", Kind: textField, Value: strings.Join(chosen.Emails, ", ")},
			{Name: prefix + ".contact_mobiles", Label: "Mobile numbers", Kind: textField, Value: strings.Join(chosen.Mobiles, ", "), Hint: "With + and the country code."},
		}})
	}
	return built, err
}

func updateAlerts(v *visit) error {
	typed := map[string]contacts{}
	for _, kind := range alertKinds {
		prefix := "alerts." + kind.name
		typed[kind.name] = contacts{entries(v.posted(prefix + ".contact_emails")), entries(v.posted(prefix + ".contact_mobiles"))}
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
