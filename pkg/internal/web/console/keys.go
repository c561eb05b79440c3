package console

import (
	"net/http"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

func showKeys(v *visit) error {
	keys, err := getPage[apitypes.KeyView](v, v1("api_keys").with("partner_id", v.query("partner")))
	if err != nil {
		return err
	}
	return render(v, "keys", "Keys", keys)
}

func newKeyForm(v *visit) (*form, error) {
	return &form{Title: "Make an API key", Intro: "You will see the key once.", Submit: "Make key", Cancel: v.link("keys"), Groups: fields(
		&field{Name: "holder", Label: "For", Kind: radioField, Choices: choose([]choice{
			{Value: "partner", Label: "A partner"}, {Value: "operator", Label: "An operator", Hint: "May do everything. Leave the partner id empty; scopes do not apply."},
		}, "partner")},
		&field{Name: "partner_id", Label: "Partner id", Kind: textField, Value: v.query("partner")},
		&field{Name: "scopes", Label: "Scopes", Kind: checkboxField, Choices: choose([]choice{
			{Value: "webhooks:read", Label: "webhooks:read", Hint: "See endpoints and deliveries, and sign in to the portal."},
			{Value: "webhooks:write", Label: "webhooks:write", Hint: "Change endpoints, and send deliveries again."},
			{Value: "events:write", Label: "events:write", Hint: "Publish the partner's events."},
		}, "webhooks:read", "webhooks:write")},
	)}, nil
}

func createKey(v *visit) error {
	// Scopes that are given, even as none, keep the API from taking a forgotten partner for an operator.
	typed := apitypes.NewKey{PartnerID: v.posted("partner_id"), Scopes: append([]string{}, v.request.PostForm["scopes"]...)}
	switch forOperator := v.posted("holder") == "operator"; {
	case forOperator && typed.PartnerID != "":
		return invalid("partner_id", "must be empty for an operator's key")
	case forOperator:
		typed = apitypes.NewKey{}
	case typed.PartnerID == "":
		return invalid("partner_id", "is required for a partner's key")
	}
	made, err := send[apitypes.KeyView](v, http.MethodPost, v1("api_keys"), typed)
	if err != nil {
		return err
	}
	return v.finish(v.link("keys"), notice{Message: "The key is made.", Label: "API key", Secret: secret.Text(made.Key)})
}

func revokeKeyForm(v *visit) (*form, error) {
	built := &form{
		Title: "Revoke this key?", Facts: []fact{{"Key", v.path("key")}}, Submit: "Revoke key", Danger: true, Cancel: v.link("keys"),
		Intro: "It stops working at once, and so do the sign-ins and portal links that were made with it. This cannot be undone.",
	}
	if v.path("key") == v.me.KeyID {
		built.Intro += " You are signed in with it yourself."
	}
	return built, nil
}

func revokeKey(v *visit) error {
	if err := v.act(http.MethodDelete, v1("api_keys", v.path("key"))); err != nil {
		return err
	}
	return v.done(v.link("keys"), "The key is revoked.")
}
