package console

import (
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// policyJSON is empty for a policy that sets nothing.
func policyJSON(overlay policy.Overlay) jsontext.Value {
	encoded, _ := json.Marshal(overlay) // It was decoded from JSON.
	if string(encoded) == "{}" {
		return nil
	}
	return encoded
}

func policyField(overlay policy.Overlay) *field {
	return &field{
		Name: "policy", Label: "Policy", Kind: linesField, Value: indent(policyJSON(overlay)),
		Hint: `What differs from the profile's, in JSON, such as {"timeout": "30s", "url_approval": true}.`,
	}
}

// postedPolicy reads the field as the API reads that member, so its complaints are the same.
func (v *visit) postedPolicy() (apitypes.Optional[policy.Overlay], error) {
	var fields apitypes.PartnerFields
	typed, err := v.postedJSON("policy")
	if err != nil {
		return fields.Policy, err
	}
	if err := decode.JSON([]byte(`{"policy":`+string(typed)+`}`), &fields); err != nil {
		return fields.Policy, refuse(http.StatusBadRequest, "%v", err)
	}
	return fields.Policy, nil
}
