package apitypes

import (
	"cmp"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// EndpointView is a place that a partner wants events sent to.
type EndpointView struct {
	ID                string             `json:"id"`
	Object            string             `json:"object" enum:"webhook_endpoint"`
	PartnerID         string             `json:"partner_id"`
	URL               NullString         `json:"url"`
	Mode              string             `json:"mode" enum:"push,poll"`
	Types             []string           `json:"types"`
	Status            policy.Status      `json:"status" enum:"active,paused,disabled,suspended,pending_approval"`
	StatusReason      NullString         `json:"status_reason" doc:"manual, failing, gone, exhausted or url_approval. Null while active."`
	Secret            string             `json:"secret" doc:"Whole on creation and rotation, otherwise a hint."`
	Signing           string             `json:"signing" enum:"hmac,ed25519"`
	PublicKey         string             `json:"public_key,omitzero"`
	Profile           string             `json:"profile" doc:"Its own, or else its partner's."`
	Policy            policy.Overlay     `json:"policy" doc:"Only what the endpoint itself sets."`
	TypeURLs          map[string]string  `json:"type_urls,omitzero"`
	HTTPMethod        string             `json:"http_method"`
	Headers           map[string]string  `json:"headers,omitzero" doc:"A value is a hint if its name suggests a credential."`
	Auth              *AuthView          `json:"auth,omitzero"`
	CACertificate     string             `json:"ca_certificate,omitzero"`
	Filter            string             `json:"filter,omitzero"`
	FilterError       *FilterFailure     `json:"filter_error,omitzero" doc:"The latest event that was delivered because the filter failed on it."`
	RateLimit         float64            `json:"rate_limit,omitzero"`
	MaxInFlight       int                `json:"max_in_flight"`
	PendingURLChange  *URLChangeView     `json:"pending_url_change,omitzero"`
	URLDecision       *Decision          `json:"url_decision,omitzero"`
	OrderWarning      string             `json:"order_warning,omitzero" doc:"Why an endpoint with ordering: endpoint may not get events in the order of their publishing."`
	MissingAttributes *MissingAttributes `json:"missing_attributes,omitzero" doc:"The events that lacked an attribute which the profile sends as a number, and so were sent with 0."`
	Problem           string             `json:"problem,omitzero" doc:"Why Waybill cannot use its own record of the endpoint. Deliveries wait meanwhile."`
	CreatedAt         time.Time          `json:"created_at"`
	LastDeliveryAt    NullTime           `json:"last_delivery_at" doc:"The latest attempt, to the second."`
}

// Name is what people know an endpoint by.
func (e EndpointView) Name() string { return nameOf(e.ID, e.URL) }

// nameOf falls back on the id, since an endpoint that is polled or deleted has no URL.
func nameOf(endpointID string, url NullString) string { return cmp.Or(string(url), endpointID) }

// Sending says whether deliveries go out without anyone's doing.
func (e EndpointView) Sending() bool {
	return e.Status == policy.Active || e.Status == policy.Paused && e.StatusReason == "failing"
}

// FilterFailure is the latest event on which an endpoint's filter could not be evaluated.
type FilterFailure struct {
	Filter  string    `json:"filter"`
	EventID string    `json:"event_id"`
	Error   string    `json:"error"`
	At      time.Time `json:"at"`
}

// MissingAttributes counts the events that an endpoint got with 0 in place of an attribute.
type MissingAttributes struct {
	Events  int64     `json:"events" doc:"The count starts again after 7 days without one."`
	Names   []string  `json:"names" nullable:"false" doc:"What the latest of them lacked."`
	EventID string    `json:"event_id"`
	At      time.Time `json:"at"`
}

// Decision is who last approved or rejected an endpoint's URLs.
type Decision struct {
	Approved bool      `json:"approved"`
	By       string    `json:"by"`
	At       time.Time `json:"at"`
}

// AuthView is how Waybill proves itself to a receiver, without the secrets.
type AuthView struct {
	Type              string   `json:"type" enum:"basic,bearer,oauth2,client_certificate"`
	Username          string   `json:"username,omitzero"`
	TokenURL          string   `json:"token_url,omitzero"`
	ClientID          string   `json:"client_id,omitzero"`
	Scopes            []string `json:"scopes,omitzero"`
	Audience          string   `json:"audience,omitzero"`
	ClientCertificate bool     `json:"client_certificate,omitzero"`
}

// URLChangeView is a partner's request that waits for an operator.
type URLChangeView struct {
	URL         string            `json:"url"`
	TypeURLs    map[string]string `json:"type_urls,omitzero"`
	Secret      string            `json:"secret,omitzero" doc:"Signs from the approval on. Whole only in the answer to the request."`
	PublicKey   string            `json:"public_key,omitzero"`
	RequestedAt time.Time         `json:"requested_at"`
}
