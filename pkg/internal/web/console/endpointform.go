package console

import (
	"cmp"
	"maps"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

// inherit is the choice of no profile of the endpoint's own. No profile can have that name.
const inherit = "-"

func newEndpointForm(v *visit) (*form, error) {
	built := &form{Title: "Add an endpoint", Submit: "Add endpoint", Cancel: v.link("endpoints")}
	blank := apitypes.EndpointView{Mode: "push", HTTPMethod: http.MethodPost}
	if v.operator {
		blank.PartnerID = v.query("partner")
	}
	var err error
	if blank.Profile, err = v.profileOfNew(blank.PartnerID); err != nil {
		return nil, err
	}
	err = v.addEndpointFields(built, blank)
	if err == nil && v.operator {
		partner := &field{Name: "partner_id", Label: "Partner id", Kind: textField, Required: true, Value: v.query("partner")}
		built.Groups[0].Fields = slices.Insert(built.Groups[0].Fields, 0, partner)
	}
	return built, err
}

func editEndpointForm(v *visit) (*form, error) {
	current, err := v.endpoint()
	if err != nil {
		return nil, err
	}
	built := &form{Title: "Edit the endpoint", Intro: "Deliveries that are waiting use the new settings.", Submit: "Save changes", Cancel: v.endpointLink()}
	if err := v.addEndpointFields(built, current); err != nil {
		return nil, err
	}
	rotation, err := v.rotationField(current)
	if rotation != nil {
		built.Groups[0].Fields = slices.Insert(built.Groups[0].Fields, 1, rotation)
	}
	return built, err
}

func (v *visit) addEndpointFields(built *form, current apitypes.EndpointView) error {
	catalog, err := v.catalog(current.PartnerID)
	if err != nil {
		return err
	}
	contract, err := v.contract(current.Profile)
	if err != nil {
		return err
	}
	types := []choice{{Value: "*", Label: "All event types", Hint: "Also those that are added later."}}
	for _, each := range catalog {
		listed := choice{Value: each.Name, Label: each.Name, Hint: each.Description}
		if len(each.Example) > 0 {
			listed.Example = exampleRequest(contract, each)
		}
		types = append(types, listed)
	}
	patterns := slices.DeleteFunc(slices.Clone(current.Types), func(name string) bool {
		return slices.ContainsFunc(types, func(listed choice) bool { return listed.Value == name })
	})
	var methods []choice
	for _, method := range []string{"POST", "PUT", "PATCH", "DELETE", "GET", "XGET"} {
		methods = append(methods, choice{Value: method, Label: method})
	}
	var headers []string
	for _, name := range slices.Sorted(maps.Keys(current.Headers)) {
		headers = append(headers, name+": "+current.Headers[name])
	}
	limit, shownURL := "", string(current.URL)
	if current.RateLimit > 0 {
		limit = strconv.FormatFloat(current.RateLimit, 'f', -1, 64)
	}
	if current.Status == "pending_approval" && current.PendingURLChange == nil {
		// Saving asks again for a URL that was rejected.
		shownURL = ""
	}
	built.Groups = []group{{Fields: []*field{
		{Name: "url", Label: "URL", Kind: urlField, Value: string(current.URL), Placeholder: "https://example.com/webhooks", Hint: urlHint(current)},
		{Name: "shown_url", Kind: hiddenField, Value: shownURL},
		{Name: "types", Label: "Event types", Kind: checkboxField, Choices: choose(types, current.Types...)},
		{Name: "patterns", Label: "Or by pattern", Kind: textField, Value: strings.Join(patterns, ", "), Hint: "Such as order.*, with commas between several."},
	}}, {Title: "More options", Optional: current.Mode != "poll", Fields: []*field{
		{Name: "mode", Label: "Delivery", Kind: radioField, Choices: choose([]choice{
			{Value: "push", Label: "Send requests to the URL"}, {Value: "poll", Label: "Keep a feed to poll", Hint: "Leave the URL empty."},
		}, current.Mode)},
		{Name: "http_method", Label: "HTTP method", Kind: selectField, Choices: choose(methods, current.HTTPMethod)},
		{Name: "headers", Label: "Extra headers", Kind: linesField, Value: strings.Join(headers, "\n"), Hint: "One on each line, as Name: value. A hidden value stays as it is unless you replace it."},
		{Name: "filter", Label: "Filter", Kind: linesField, Value: current.Filter, Hint: `Only events for which this is true, such as data.to_state == "SHIPPED".`},
		{Name: "rate_limit", Label: "Requests a second", Kind: textField, Value: limit, Hint: "Leave it empty for no limit."},
		{Name: "ca_certificate", Label: "Trusted roots", Kind: linesField, Value: current.CACertificate, Hint: "Only if your receiver's certificate is self-signed or from a private authority: that certificate or its root, in PEM."},
	}}}
	if !v.operator {
		return nil
	}
	profiles, err := v.profileChoices()
	leading := []choice{{Value: inherit, Label: "The partner's"}}
	if current.ID != "" {
		leading = slices.Insert(leading, 0, choice{Label: "Keep " + current.Profile})
	}
	built.Groups = append(built.Groups, group{Title: "Contract", Optional: true, Fields: []*field{
		{Name: "profile", Label: "Profile", Kind: selectField, Choices: append(leading, profiles...)}, policyField(current.Policy),
	}})
	return err
}

// urlHint warns of what the form cannot show: the API hides a URL's user info, and replaces it with the URL.
func urlHint(current apitypes.EndpointView) string {
	if current.Auth == nil || current.Auth.Type != "basic" {
		return "A public HTTPS address."
	}
	return "This endpoint has Basic credentials. If they came with the URL, changing it drops them: write them in again, as https://user:password@host/path."
}

// postedEndpoint leaves out what the form does not show, so that an edit keeps it.
func (v *visit) postedEndpoint() (typed apitypes.EndpointFields, err error) {
	typed = apitypes.EndpointFields{
		Mode: v.posted("mode"), HTTPMethod: apitypes.Given(v.posted("http_method")), Filter: apitypes.Given(v.posted("filter")),
		Types:   apitypes.Given(slices.Concat(v.request.PostForm["types"], entries(v.posted("patterns")))),
		Headers: apitypes.Given(map[string]secret.Text{}),
	}
	// Giving the same URL again would withdraw a change that waits for approval.
	if v.posted("url") != v.posted("shown_url") {
		typed.URL = apitypes.Given(v.posted("url"))
	}
	if v.request.PostForm.Has("ca_certificate") {
		// Browsers send each line break as CRLF.
		typed.CACertificate = apitypes.Given(strings.ReplaceAll(v.posted("ca_certificate"), "\r\n", "\n"))
	}
	for line := range strings.Lines(v.posted("headers")) {
		name, value, found := strings.Cut(strings.TrimSpace(line), ":")
		if _, repeated := typed.Headers.Value[name]; repeated || !found && name != "" {
			return typed, invalid("headers", "needs each header once, on a line of its own, as Name: value")
		}
		if found {
			typed.Headers.Value[name] = secret.Text(strings.TrimSpace(value))
		}
	}
	limit, err := strconv.ParseFloat(cmp.Or(v.posted("rate_limit"), "0"), 64)
	if err != nil || math.IsNaN(limit) || math.IsInf(limit, 0) {
		return typed, invalid("rate_limit", "must be a number")
	}
	typed.RateLimit = apitypes.Given(limit)
	if profile := v.posted("profile"); profile != "" {
		typed.Profile = apitypes.Given(strings.TrimPrefix(profile, inherit))
	}
	if v.request.PostForm.Has("policy") {
		typed.Policy, err = v.postedPolicy()
	}
	return typed, err
}

func createEndpoint(v *visit) error {
	typed, err := v.postedEndpoint()
	if err != nil {
		return err
	}
	made, err := send[apitypes.EndpointView](v, http.MethodPost, v1("webhook_endpoints"), apitypes.NewEndpoint{PartnerID: v.posted("partner_id"), EndpointFields: typed})
	if err != nil {
		return err
	}
	return v.finish(v.link("endpoints", made.ID), notice{
		Message: "The endpoint is added. Give your receiver this secret, to check signatures with.", Label: "Signing secret", Secret: secret.Text(made.Secret),
	})
}

func updateEndpoint(v *visit) error {
	typed, err := v.postedEndpoint()
	if err != nil {
		return err
	}
	changes := apitypes.EndpointChanges{EndpointFields: typed, RotateSecret: v.postedRotation(typed)}
	saved, err := send[apitypes.EndpointView](v, http.MethodPatch, v.endpointRoute(), changes)
	if err != nil {
		return err
	}
	said := notice{Message: "The changes are saved."}
	if changes.RotateSecret && saved.PublicKey != "" {
		said.Message = "The changes are saved, and the key is rotated. Give the receiver the new public key, which is shown below."
	} else if changes.RotateSecret {
		said = notice{Message: "The changes are saved, and the secret is rotated.", Label: "New signing secret", Secret: secret.Text(saved.Secret)}
	}
	if pending := saved.PendingURLChange; pending != nil && typed.URL.Given {
		said.Message = "The changes are saved, and the new URL waits for approval."
		// The API shows the next secret whole only to the request that made it, and a hint otherwise.
		if pending.Secret != "" && !strings.Contains(pending.Secret, "…") {
			said.Label, said.Secret = "Signing secret from the approval on", secret.Text(pending.Secret)
		}
	}
	return v.finish(v.endpointLink(), said)
}
