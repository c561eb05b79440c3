package apitypes

import (
	"slices"
	"time"
)

// KeyView is an API key.
type KeyView struct {
	ID        string     `json:"id"`
	Object    string     `json:"object" enum:"api_key"`
	PartnerID NullString `json:"partner_id" doc:"Null for an operator's key."`
	Scopes    []string   `json:"scopes"`
	CreatedAt time.Time  `json:"created_at"`
	Key       string     `json:"key,omitzero" doc:"Shown only on creation."`
}

// NewKey creates an API key.
type NewKey struct {
	PartnerID string   `json:"partner_id,omitzero" doc:"Leave it and scopes out for an operator's key."`
	Scopes    []string `json:"scopes,omitzero" enum:"webhooks:read,webhooks:write,events:write" doc:"The default is webhooks:read and webhooks:write."`
}

// CallerView says whose key a request has.
type CallerView struct {
	Object      string     `json:"object" enum:"caller"`
	KeyID       string     `json:"key_id" doc:"As the audit log names it."`
	PartnerID   NullString `json:"partner_id" doc:"Null for an operator."`
	PartnerName string     `json:"partner_name,omitzero"`
	Profile     string     `json:"profile,omitzero" doc:"The partner's."`
	Scopes      []string   `json:"scopes"`
}

// CanWrite says whether the caller may change endpoints.
func (c CallerView) CanWrite() bool {
	return c.PartnerID == "" || slices.Contains(c.Scopes, "webhooks:write")
}

// PortalLinkView is a link into a partner's portal.
type PortalLinkView struct {
	Object    string    `json:"object" enum:"portal_link"`
	PartnerID string    `json:"partner_id"`
	URL       string    `json:"url" doc:"Signs in whoever opens it first."`
	ExpiresAt time.Time `json:"expires_at"`
}

// AuditView is one change to the registry. It holds no values, so no secrets.
type AuditView struct {
	Object string `json:"object" enum:"audit_entry"`
	AuditEntry
}

// AuditEntry is the members of an AuditView.
type AuditEntry struct {
	ID string    `json:"id,omitzero"`
	At time.Time `json:"at"`
	// By is the id of the API key.
	By        string `json:"by"`
	PartnerID string `json:"by_partner_id,omitzero"`
	Action    string `json:"action"`
	// Objects are written like endpoint/whk_….
	Objects []string `json:"objects"`
	// Fields names the members of the request.
	Fields []string `json:"fields"`
}
