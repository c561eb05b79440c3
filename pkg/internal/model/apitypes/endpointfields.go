package apitypes

import (
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// EndpointFields is what can be set on creation and changed later. A given field replaces the stored one whole.
type EndpointFields struct {
	URL           Optional[string]                 `json:"url,omitzero" doc:"HTTPS only. User info becomes Basic credentials."`
	Types         Optional[[]string]               `json:"types,omitzero" doc:"Names from the catalog, and patterns such as order.* or *."`
	Status        Optional[string]                 `json:"status,omitzero" doc:"active, paused or disabled."`
	Secret        secret.Text                      `json:"secret,omitzero" doc:"Waybill makes one up if it is left out. Giving another starts a rotation."`
	Mode          string                           `json:"mode,omitzero" enum:"push,poll" doc:"An endpoint that is polled has no URL."`
	Signing       string                           `json:"signing,omitzero" enum:"hmac,ed25519"`
	Profile       Optional[string]                 `json:"profile,omitzero" doc:"Operators only."`
	Policy        Optional[policy.Overlay]         `json:"policy,omitzero" doc:"Operators only."`
	TypeURLs      Optional[map[string]string]      `json:"type_urls,omitzero"`
	HTTPMethod    Optional[string]                 `json:"http_method,omitzero"`
	Headers       Optional[map[string]secret.Text] `json:"headers,omitzero"`
	Auth          Optional[AuthFields]             `json:"auth,omitzero"`
	CACertificate Optional[string]                 `json:"ca_certificate,omitzero" doc:"Roots in PEM that this endpoint alone trusts, beside the usual ones. At most 16, in 32 KiB."`
	Filter        Optional[string]                 `json:"filter,omitzero"`
	RateLimit     Optional[float64]                `json:"rate_limit,omitzero" doc:"Requests a second."`
	MaxInFlight   Optional[int]                    `json:"max_in_flight,omitzero"`
}

// AuthFields is how Waybill is to prove itself to a receiver.
type AuthFields struct {
	Type         string      `json:"type,omitzero" required:"true" enum:"basic,bearer,oauth2,client_certificate"`
	Username     string      `json:"username,omitzero"`
	Password     secret.Text `json:"password,omitzero"`
	Token        secret.Text `json:"token,omitzero"`
	TokenURL     string      `json:"token_url,omitzero"`
	ClientID     string      `json:"client_id,omitzero"`
	ClientSecret secret.Text `json:"client_secret,omitzero"`
	Scopes       []string    `json:"scopes,omitzero"`
	Audience     string      `json:"audience,omitzero"`
	Certificate  string      `json:"certificate,omitzero" doc:"A client certificate in PEM. It can go with any type."`
	PrivateKey   secret.Text `json:"private_key,omitzero"`
}

// NewEndpoint creates an endpoint.
type NewEndpoint struct {
	PartnerID string `json:"partner_id,omitzero" doc:"Required with an operator's key."`
	EndpointFields
}

// EndpointChanges changes an endpoint.
type EndpointChanges struct {
	EndpointFields
	RotateSecret    bool `json:"rotate_secret,omitzero"`
	ExpireOldSecret bool `json:"expire_old_secret,omitzero" doc:"Stops signing with earlier secrets at once, as after a leak."`
}

// ComparedEndpoint asks what a change would do.
type ComparedEndpoint struct {
	ID string `json:"id,omitzero" doc:"The endpoint to compare with. Without it, the fields are only checked."`
	EndpointFields
}

// ComparisonView answers a ComparedEndpoint.
type ComparisonView struct {
	Object    string   `json:"object" enum:"comparison"`
	Different []string `json:"different" nullable:"false" doc:"The given fields that a PATCH would change."`
}
