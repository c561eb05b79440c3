package console

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

type partnersPage struct {
	Partners list[apitypes.PartnerView]
	Contains string
}

func showPartners(v *visit) error {
	partners, err := getPage[apitypes.PartnerView](v, v1("partners").with("contains", v.query("contains")))
	if err != nil {
		return err
	}
	return render(v, "partners", "Partners", partnersPage{partners, v.query("contains")})
}

type partnerPage struct {
	Partner   apitypes.PartnerView
	Endpoints list[apitypes.EndpointView]
	Keys      list[apitypes.KeyView]
}

// Contacts lists everyone who gets any alert.
func (p partnerPage) Contacts() (all []string) {
	alerts := p.Partner.Alerts
	for _, each := range []apitypes.Contacts{alerts.OnFailure, alerts.OnFailureRecovered, alerts.OnDeactivation} {
		all = slices.Concat(all, each.Emails, each.Mobiles)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func (v *visit) partner() (apitypes.PartnerView, error) {
	return get[apitypes.PartnerView](v, v1("partners", v.path("partner")))
}

func showPartner(v *visit) (err error) {
	var page partnerPage
	if page.Partner, err = v.partner(); err != nil {
		return err
	}
	if page.Endpoints, err = get[list[apitypes.EndpointView]](v, v1("webhook_endpoints").with("partner_id", page.Partner.ID)); err != nil {
		return err
	}
	if page.Keys, err = get[list[apitypes.KeyView]](v, v1("api_keys").with("partner_id", page.Partner.ID)); err != nil {
		return err
	}
	return render(v, "partner", page.Partner.Name, page)
}

func (v *visit) partnerInputs(current apitypes.PartnerView) ([]*field, error) {
	profiles, err := v.profileChoices()
	maxWaiting := ""
	if current.MaxWaiting != 0 {
		maxWaiting = strconv.Itoa(int(current.MaxWaiting))
	}
	return []*field{
		{Name: "name", Label: "Name", Kind: textField, Value: current.Name, Hint: "As their portal shows it."},
		{Name: "profile", Label: "Profile", Kind: selectField, Choices: choose(profiles, current.Profile), Hint: "The body, headers and signature of their requests."},
		policyField(current.Policy),
		{
			Name: "max_waiting", Label: "Limit on waiting deliveries", Kind: textField, Value: maxWaiting,
			Hint: "Beyond it, the oldest of their longest backlog become dead letters. Leave it empty for the installation's default.",
		},
		{
			Name: "allowed_types", Label: "Allowed event types", Kind: textField, Value: strings.Join(current.AllowedTypes, ", "),
			Hint: "Names and patterns such as order.*, with commas between several. They neither see nor get other types. Leave it empty for all.",
		},
		{
			Name: "key_by", Label: "Keep the order of", Kind: radioField, Choices: choose([]choice{
				{Value: string(event.KeyByDocument), Label: "Each document's events", Hint: "The Kafka key is partner_id/document_id."},
				{Value: string(event.KeyByPartner), Label: "All their events", Hint: "The Kafka key is partner_id alone. An endpoint also needs ordering: endpoint."},
			}, string(current.KeyBy)),
			Hint: "Change it while nothing is being published for them. Events under the new key can overtake those under the old one that are still unread.",
		},
	}, err
}

func newPartnerForm(v *visit) (*form, error) {
	inputs, err := v.partnerInputs(apitypes.PartnerView{Profile: "standard", KeyBy: event.KeyByDocument})
	id := &field{Name: "id", Label: "Id", Kind: textField, Required: true, Hint: "The partner_id of their events. It cannot be changed later."}
	return &form{Title: "Add a partner", Groups: fields(append([]*field{id}, inputs...)...), Submit: "Add partner", Cancel: v.link("partners")}, err
}

func editPartnerForm(v *visit) (*form, error) {
	current, err := v.partner()
	if err != nil {
		return nil, err
	}
	inputs, err := v.partnerInputs(current)
	return &form{
		Title: "Edit the partner", Facts: []fact{{"Id", current.ID}}, Groups: fields(inputs...), Submit: "Save changes", Cancel: v.link("partners", current.ID),
	}, err
}

func (v *visit) savePartner(method string, route operation, message string) error {
	policy, err := v.postedPolicy()
	if err != nil {
		return err
	}
	fields := apitypes.PartnerFields{Name: apitypes.Given(v.posted("name")), Profile: apitypes.Given(v.posted("profile")), Policy: policy}
	fields.KeyBy, fields.AllowedTypes = apitypes.Given(event.KeyBy(v.posted("key_by"))), apitypes.Given(entries(cmp.Or(v.posted("allowed_types"), "*")))
	fields.MaxWaiting.Given = true
	if typed := v.posted("max_waiting"); typed != "" {
		number, err := strconv.ParseInt(typed, 10, 64)
		if err != nil {
			return invalid("max_waiting", "must be a whole number from 1, in digits alone")
		}
		fields.MaxWaiting.Value = &number
	}
	saved, err := send[apitypes.PartnerView](v, method, route, apitypes.NewPartner{ID: v.posted("id"), PartnerFields: fields})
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
	link, err := sendRaw[apitypes.PortalLinkView](v, http.MethodPost, v1("partners", v.path("partner"), "portal_links"), nil)
	if err != nil {
		return err
	}
	return v.finish(v.link("partners", v.path("partner")), notice{
		Message: "Whoever opens this link first, within 10 minutes, is signed in to the partner's portal.", Label: "Portal link", Secret: secret.Text(link.URL),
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
