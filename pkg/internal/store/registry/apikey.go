package registry

import (
	"time"
)

// APIKey lets its holder call the API. Only its hash is stored. The JSON names are a stored format.
type APIKey struct {
	ID   string `json:"id"`
	Hash []byte `json:"hash"`
	// PartnerID is empty for an operator's key.
	PartnerID string    `json:"partner_id,omitzero"`
	Scopes    []string  `json:"scopes,omitzero"`
	CreatedAt time.Time `json:"created_at"`
}
