package api

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/signin"
	"github.com/waybill-hq/waybill/pkg/internal/web/throttle"
)

type scope string

// No partner's key can have operatorOnly.
const (
	readWebhooks  scope = "webhooks:read"
	writeWebhooks scope = "webhooks:write"
	writeEvents   scope = "events:write"
	operatorOnly  scope = "operator"
)

// caller is the holder of a valid key.
type caller struct {
	// keyID is "operator" for the key in the settings. Under a portal link, it is "portal:" and the id of the key that made the link.
	keyID string
	// partnerID is empty for an operator.
	partnerID string
	scopes    []string
	grant     signin.Grant
	// action and body are those of the request, for the audit log.
	action string
	body   []byte
	// repeatable identifies a request with an Idempotency-Key, and is empty for any other.
	repeatable string
	// turn is the request's place in the throttle. It is nil for an operator.
	turn *throttle.Request
}

// callerKey carries the caller from huma's middleware to its handler, which have no other way between them.
type callerKey struct{}

func (c caller) operator() bool { return c.partnerID == "" }

func (c caller) sees(partnerID string) bool { return c.operator() || c.partnerID == partnerID }

// eventID names an event that came without an id. A request that failed after Kafka
// had its events gives them the same ids when it is repeated, so that they are dropped.
func (c caller) eventID(index int) string {
	if c.repeatable == "" {
		return ids.New("evt")
	}
	return ids.Derive("evt", c.repeatable+strconv.Itoa(index))
}

func hashKey(key string) []byte {
	sum := sha256.Sum256([]byte(key))
	return sum[:]
}

// grantOf returns what a request claims to be: the holder of its key, or else a sign-in of the console.
func (a *API) grantOf(ctx context.Context, key string) (signin.Grant, bool) {
	if key == "" {
		return signin.From(ctx)
	}
	id, _, _ := strings.Cut(key, keySeparator)
	grant := signin.ForKey(id, secret.Text(key))
	if subtle.ConstantTimeCompare(grant.KeyHash, hashKey(a.OperatorKey.Reveal())) == 1 {
		grant.KeyID = signin.SettingsKeyID
	}
	return grant, true
}

// identify returns false for a grant whose key or partner is gone.
func (a *API) identify(grant signin.Grant) (caller, bool) {
	stored := a.Registry.APIKey(grant.KeyID)
	if grant.KeyID == signin.SettingsKeyID && a.OperatorKey != "" {
		stored = &registry.APIKey{ID: grant.KeyID, Hash: hashKey(a.OperatorKey.Reveal())}
	}
	if stored == nil || subtle.ConstantTimeCompare(grant.KeyHash, stored.Hash) != 1 {
		return caller{}, false
	}
	if grant.PartnerID == "" {
		return caller{keyID: stored.ID, partnerID: stored.PartnerID, scopes: stored.Scopes, grant: grant}, true
	}
	partner := a.Registry.Partner(grant.PartnerID)
	if partner == nil || !partner.CreatedAt.Equal(grant.PartnerCreatedAt) {
		return caller{}, false
	}
	return caller{keyID: "portal:" + stored.ID, partnerID: partner.ID, scopes: webhookScopes(), grant: grant}, true
}

func webhookScopes() []string { return []string{string(readWebhooks), string(writeWebhooks)} }

// authorize returns the holder of a valid key even if it refuses the route.
func (a *API) authorize(ctx context.Context, key string, described route) (caller, error) {
	unauthenticated := problem(http.StatusUnauthorized, "unauthenticated", "Authorization: must be Bearer and a valid API key")
	if described.tokenInBody {
		unauthenticated.Detail.Message = "token: must be a valid API key in a JSON body, or be left out for one in Authorization"
	}
	grant, claimed := a.grantOf(ctx, key)
	if !claimed {
		return caller{}, unauthenticated
	}
	if a.Partitions() == 0 {
		return caller{}, unavailable("the service is still starting; /readyz says what it waits for")
	}
	if err := a.Registry.Sync(ctx); err != nil {
		return caller{}, err
	}
	admitted, valid := a.identify(grant)
	switch needs := described.needs; {
	case !valid:
		return caller{}, unauthenticated
	case admitted.operator():
	case needs == operatorOnly:
		return admitted, forbidden("this route needs an operator's key")
	case !slices.Contains(admitted.scopes, string(needs)):
		return admitted, forbidden("this route needs the scope %s", needs)
	}
	return admitted, nil
}
