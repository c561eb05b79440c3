package console

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// contract returns the profile with that name, or else the reader's own.
func (v *visit) contract(name string) (*profile.Profile, error) {
	found, err := get[apitypes.ProfileView](v, v1("profiles", cmp.Or(name, v.me.Profile, profile.Default)))
	if err != nil {
		return nil, err
	}
	return profile.Compile(found.Definition)
}

// exampleRequest is the headers and the whole body, as a receiver gets them.
func exampleRequest(contract *profile.Profile, eventType apitypes.EventTypeView) string {
	example := contract.Example(eventType.Name, eventType.Example)
	var shown strings.Builder
	shown.WriteString("Content-Type: application/json\n")
	for _, header := range example.Headers {
		shown.WriteString(header.Name + ": " + header.Value + "\n")
	}
	return shown.String() + "\n" + indent(example.Body)
}

// profileOfNew names the profile that a new endpoint of the partner would have, or is empty for the reader's own.
func (v *visit) profileOfNew(partnerID string) (string, error) {
	if !v.operator || partnerID == "" {
		return "", nil
	}
	partner, err := get[apitypes.PartnerView](v, v1("partners", partnerID))
	if hasStatus(err, http.StatusNotFound) {
		return "", nil
	}
	return partner.Profile, err
}
