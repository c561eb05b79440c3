package client

import (
	"context"
	"fmt"
	"net/http"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/secret"
)

// AsPartner makes a key for the partner, and returns a client that has it.
func (c Client) AsPartner(ctx context.Context, partnerID string) (Client, error) {
	var made struct {
		Key secret.Text `json:"key"`
	}
	answer, err := c.call(ctx, http.MethodPost, "/v1/api_keys", fmt.Sprintf(`{"partner_id": %q}`, partnerID))
	if err == nil {
		err = json.Unmarshal(answer, &made)
	}
	c.Key = made.Key
	return c, err
}
