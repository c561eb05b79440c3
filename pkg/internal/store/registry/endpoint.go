package registry

import (
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// The JSON names in this file are a stored format.

// Route is the part of an endpoint that fan-out needs. It is stored twice,
// so that an endpoint with a damaged record still collects its deliveries.
type Route struct {
	ID        ids.Endpoint `json:"id"`
	PartnerID string       `json:"partner_id"`
	// Partition is the endpoint's partition of the deliveries topic, for life.
	Partition int32    `json:"partition"`
	Types     []string `json:"types"`
	Filter    string   `json:"filter,omitzero"`
	// Poll is set for an endpoint without a URL, whose partner reads the feed.
	Poll bool `json:"poll,omitzero"`
	// Deleted keeps the fact on record: only a recorded deletion cancels deliveries.
	Deleted bool `json:"deleted,omitzero"`
}

// Endpoint is a place that a partner wants events sent to.
type Endpoint struct {
	Route
	// Status is what people set. What the sender has concluded since is in the ledger.
	Status      policy.Status `json:"status"`
	StatusSince time.Time     `json:"status_since"`
	// Activation counts the times that Status was set to active.
	Activation  uint32         `json:"activation"`
	Profile     string         `json:"profile,omitzero"`
	Policy      policy.Overlay `json:"policy"`
	HTTPMethod  string         `json:"http_method"`
	RateLimit   float64        `json:"rate_limit,omitzero"`
	MaxInFlight int            `json:"max_in_flight,omitzero"`
	Decision    *Decision      `json:"decision,omitzero"`
	CreatedAt   time.Time      `json:"created_at"`
	Private     `json:"-"`
}

// Private is the part of an endpoint that is stored encrypted. URLs are in it because they can hold tokens.
type Private struct {
	Destination
	// Secrets has the newest first.
	Secrets []profile.Secret       `json:"secrets"`
	Headers map[string]secret.Text `json:"headers,omitzero"`
	Auth    Auth                   `json:"auth,omitzero"`
	// CACertificate has roots in PEM. They are no secret, but encryption also keeps anyone from adding one in Redis.
	// They are parsed for each handshake, in the partner's own turn, so they cost the registry's readers nothing.
	CACertificate string     `json:"ca_certificate,omitzero"`
	Pending       *URLChange `json:"pending,omitzero"`
}

// Destination is an endpoint's URLs.
type Destination struct {
	URL      Address            `json:"url"`
	TypeURLs map[string]Address `json:"type_urls,omitzero"`
}

// Address is a URL, and the Basic credentials that were written in it.
type Address struct {
	URL   secret.Text `json:"url"`
	Basic *Basic      `json:"basic,omitzero"`
}

// Auth is how Waybill proves itself to a receiver, beside the signature.
type Auth struct {
	Basic       *Basic       `json:"basic,omitzero"`
	Bearer      secret.Text  `json:"bearer,omitzero"`
	OAuth2      *OAuth2      `json:"oauth2,omitzero"`
	Certificate *Certificate `json:"certificate,omitzero"`
}

// Basic is HTTP Basic credentials.
type Basic struct {
	Username string      `json:"username"`
	Password secret.Text `json:"password"`
}

// OAuth2 is the client credentials grant.
type OAuth2 struct {
	TokenURL     secret.Text `json:"token_url"`
	ClientID     string      `json:"client_id"`
	ClientSecret secret.Text `json:"client_secret"`
	Scopes       []string    `json:"scopes,omitzero"`
	Audience     string      `json:"audience,omitzero"`
}

// Certificate is a TLS client certificate and its key, in PEM.
type Certificate struct {
	Chain      string      `json:"chain"`
	PrivateKey secret.Text `json:"private_key"`
}

// URLChange is a partner's request that waits for an operator.
type URLChange struct {
	Destination
	// Secret starts to sign when the change is approved. A new endpoint has its secret already.
	Secret *profile.Secret `json:"secret,omitzero"`
	// Status is what a new endpoint was asked to start with.
	Status      policy.Status `json:"status,omitzero"`
	RequestedAt time.Time     `json:"requested_at"`
}

// Decision records who last approved or rejected an endpoint's URLs.
type Decision struct {
	Approved bool      `json:"approved"`
	By       string    `json:"by"`
	At       time.Time `json:"at"`
}

// Rotate makes next the newest secret. The others sign beside it until oldUntil, or with no end if that is zero.
func (e *Endpoint) Rotate(next profile.Secret, now, oldUntil time.Time) {
	next.Serial = 1
	if len(e.Secrets) > 0 {
		next.Serial += e.Secrets[0].Serial
	}
	secrets := []profile.Secret{next}
	for _, old := range e.Secrets {
		if old.Expires.IsZero() || !oldUntil.IsZero() && oldUntil.Before(old.Expires) {
			old.Expires = oldUntil
		}
		if old.Expires.IsZero() || old.Expires.After(now) {
			secrets = append(secrets, old)
		}
	}
	e.Secrets = slices.Clip(secrets[:min(len(secrets), profile.MaxSecrets)])
}

// SetStatus records a status that someone chose. Setting active counts even where it changes
// nothing here, because it also lifts what the sender has concluded.
func (e *Endpoint) SetStatus(status policy.Status, now time.Time) {
	if status == policy.Active {
		e.Activation++
	}
	if (status == policy.Active) != (e.Status == policy.Active) || e.StatusSince.IsZero() {
		e.StatusSince = now
	}
	e.Status = status
}
