package signin

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

// SettingsKeyID stands for WAYBILL_OPERATOR_KEY, which has no id of its own.
const SettingsKeyID = "operator"

// Grant names the key that a sign-in rests on. The API checks it at every call, so it ends with that key.
type Grant struct {
	KeyID   string `json:"key_id"`
	KeyHash []byte `json:"key_hash"`
	// PartnerID is set by a portal link, and narrows an operator's key to that partner's webhooks.
	PartnerID string `json:"partner_id,omitzero"`
	// PartnerCreatedAt tells the partner from a later one with the same id.
	PartnerCreatedAt time.Time `json:"partner_created_at,omitzero"`
	// Reusable spares a link from ending at its first use. Only `waybill dev` makes such a one.
	Reusable bool `json:"reusable,omitzero"`
}

// ForKey is the grant of whoever holds the key.
func ForKey(id string, key secret.Text) Grant {
	hash := sha256.Sum256([]byte(key.Reveal()))
	return Grant{KeyID: id, KeyHash: hash[:]}
}

// Areas are the first segment of every page's path.
const (
	ConsoleArea = "/console"
	PortalArea  = "/portal"
)

// LinkURL is where a link's token is exchanged for a session.
func LinkURL(publicURL, area string, token secret.Text) string {
	return publicURL + area + "/enter?token=" + token.Reveal()
}

type grantKey struct{}

// With marks a request that the console hands to the API. Unlike a header, a context cannot come from outside the process.
func With(ctx context.Context, grant Grant) context.Context {
	return context.WithValue(ctx, grantKey{}, grant)
}

// From undoes With.
func From(ctx context.Context) (Grant, bool) {
	grant, found := ctx.Value(grantKey{}).(Grant)
	return grant, found
}
