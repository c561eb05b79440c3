package console

import (
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// rotationField returns nil unless the endpoint is under url_approval. There, a partner's change of URL brings a new
// secret, so that whoever has the old address cannot sign for the new one. An operator's change should too.
func (v *visit) rotationField(current apitypes.EndpointView) (*field, error) {
	// Nothing has gone to an endpoint that is polled or waits for its first approval.
	if !v.operator || current.Profile == "" || current.URL == "" || current.Status == policy.PendingApproval {
		return nil, nil
	}
	partner, err := get[apitypes.PartnerView](v, v1("partners", current.PartnerID))
	if err != nil {
		return nil, err
	}
	contract, err := get[apitypes.ProfileView](v, v1("profiles", current.Profile))
	if err != nil || !policy.Resolve(contract.Policy, partner.Policy, current.Policy).URLApproval {
		return nil, err
	}
	return &field{Name: "rotate_secret", Label: "If you change the URL", Kind: checkboxField, Choices: []choice{{
		Value: "true", Label: "Rotate the signing secret with it", Chosen: true,
		Hint: "As an approved change does. You will see the new secret once, and the old one goes on working for a while.",
	}}}, nil
}

// postedRotation ignores the box unless there is a new URL, since it is ticked for every edit.
func (v *visit) postedRotation(typed apitypes.EndpointFields) bool {
	return v.posted("rotate_secret") != "" && typed.URL.Value != ""
}
