package console

import (
	"net/http"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

type partnerFields struct {
	ID      string         `json:"id,omitzero"`
	Name    string         `json:"name"`
	Profile string         `json:"profile"`
	Policy  jsontext.Value `json:"policy"`
}

type partner struct {
	partnerFields
	Alerts    map[string]contacts `json:"alerts"`
	CreatedAt time.Time           `json:"created_at"`
}

// Contacts lists everyone who gets any alert.
func (p partner) Contacts() (all []string) {
	for _, each := range p.Alerts {
		all = slices.Concat(all, each.Emails, each.Mobiles)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

type partnersPage struct {
	Partners list[partner]
	Contains string
}

func showPartners(v *visit) error {
	partners, err := getPage[partner](v, v1("partners").with("contains", v.query("contains")))
	if err != nil {
		return err
	}
	return render(v, "partners", "Partners", partnersPage{partners, v.query("contains")})
}

type partnerPage struct {
	Partner   partner
	Endpoints list[endpoint]
	Keys      list[key]
}

func (v *visit) partner() (partner, error) { return get[partner](v, v1("partners", v.path("partner"))) }

func showPartner(v *visit) (err error) {
	var page partnerPage
	if page.Partner, err = v.partner(); err != nil {
		return err
	}
	if page.Endpoints, err = get[list[endpoint]](v, v1("webhook_endpoints").with("partner_id", page.Partner.ID)); err != nil {
		return err
	}
	if page.Keys, err = get[list[key]](v, v1("api_keys").with("partner_id", page.Partner.ID)); err != nil {
		return err
	}
	return render(v, "partner", page.Partner.Name, page)
}

func policyField(policy jsontext.Value) *field {
	input := &field{Name: "policy", Label: "Policy", Kind: linesField, Hint: `What differs from the profile's, in JSON, such as {"timeout": "30s", "url_approval": true}.`}
	if string(policy) != "{}" {
		input.Value = indent(policy)
	}
	return input
}

func (v *visit) partnerInputs(current partnerFields) ([]*field, error) {
	profiles, err := v.profileChoices()
	return []*field{
		{Name: "name", Label: "Name", Kind: textField, Value: current.Name, Hint: "As their portal shows it."},
		{Name: "profile", Label: "Profile", Kind: selectField, Choices: choose(profiles, current.Profile), Hint: "The body, headers and signature of their requests."},
		policyField(current.Policy),
	}, err
}

func newPartnerForm(v *visit) (*form, error) {
	inputs, err := v.partnerInputs(partnerFields{Profile: "standard"})
	id := &field{Name: "id", Label: "Id", Kind: textField, Required: true, Hint: "The partner_id of their events. It cannot be changed later."}
	return &form{Title: "Add a partner", Groups: fields(append([]*field{id}, inputs...)...), Submit: "Add partner", Cancel: v.link("partners")}, err
}

func editPartnerForm(v *visit) (*form, error) {
	current, err := v.partner()
	if err != nil {
		return nil, err
	}
	inputs, err := v.partnerInputs(current.partnerFields)
	return &form{
		Title: "Edit the partner", Facts: []fact{{"Id", current.ID}}, Groups: fields(inputs...), Submit: "Save changes", Cancel: v.link("partners", current.ID),
	}, err
}

func (v *visit) savePartner(method string, route operation, message string) error {
	policy, err := v.postedJSON("policy")
	if err != nil {
		return err
	}
	saved, err := send[created](v, method, route, partnerFields{v.posted("id"), v.posted("name"), v.posted("profile"), policy})
	if err != nil {
		return err
	}
	return v.done(v.link("partners", saved.ID), message)
}

func createPartner(v *visit) error {
	return v.savePartner(http.MethodPost, v1("partners"), "The partner is added.")
}

func updatePartner(v *visit) error {
	return v.savePartner(http.MethodPatch, v1("partners", v.path("partner")), "The changes are saved.")
}

func makePortalLink(v *visit) error {
	link, err := sendRaw[struct {
		URL secret.Text `json:"url"`
	}](v, http.MethodPost, v1("partners", v.path("partner"), "portal_links"), nil)
	if err != nil {
		return err
	}
	return v.finish(v.link("partners", v.path("partner")), notice{
		Message: "Whoever opens this link first, within 10 minutes, is signed in to the partner's portal.", Label: "Portal link", Secret: link.URL,
	})
}

func deletePartnerForm(v *visit) (*form, error) {
	current, err := v.partner()
	return &form{
		Title: "Delete this partner?", Facts: []fact{{"Name", current.Name}, {"Id", current.ID}}, Submit: "Delete partner", Danger: true,
		Intro:  "All their endpoints and keys are deleted too, deliveries that are waiting are cancelled, and their sign-ins end. This cannot be undone.",
		Cancel: v.link("partners", current.ID),
	}, err
}

func deletePartner(v *visit) error {
	if err := v.act(http.MethodDelete, v1("partners", v.path("partner"))); err != nil {
		return err
	}
	return v.done(v.link("partners"), "The partner is deleted.")
}
