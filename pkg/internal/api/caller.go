package api

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/ids"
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
	// keyID is "operator" for the key in the settings.
	keyID string
	// partnerID is empty for an operator.
	partnerID string
	// action and body are those of the request, for the audit log.
	action string
	body   []byte
	// repeatable identifies a request with an Idempotency-Key, and is empty for any other.
	repeatable string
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

func (a *API) authorize(ctx context.Context, key string, needs scope) (caller, error) {
	unauthenticated := problem(http.StatusUnauthorized, "unauthenticated", "Authorization: must be Bearer and a valid API key")
	if key == "" {
		return caller{}, unauthenticated
	}
	if a.Partitions() == 0 {
		return caller{}, unavailable("the service is still starting; /readyz says what it waits for")
	}
	if err := a.Registry.Sync(ctx); err != nil {
		return caller{}, err
	}
	hash := hashKey(key)
	if subtle.ConstantTimeCompare(hash, hashKey(a.OperatorKey.Reveal())) == 1 {
		return caller{keyID: "operator"}, nil
	}
	id, _, _ := strings.Cut(key, keySeparator)
	stored := a.Registry.APIKey(id)
	if stored == nil || subtle.ConstantTimeCompare(hash, stored.Hash) != 1 {
		return caller{}, unauthenticated
	}
	admitted := caller{keyID: stored.ID, partnerID: stored.PartnerID}
	switch {
	case admitted.operator():
	case needs == operatorOnly:
		return caller{}, forbidden("this route needs an operator's key")
	case !slices.Contains(stored.Scopes, string(needs)):
		return caller{}, forbidden("this route needs the scope %s", needs)
	}
	return admitted, nil
}
