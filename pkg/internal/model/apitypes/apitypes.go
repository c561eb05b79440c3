// Package apitypes has the bodies of the HTTP API, for its server, the client, the console and `waybill apply`.
//
// A type has the name of its schema in the OpenAPI document, and generated clients use those names. One
// that ends in View is an answer. None is a stored format: package api converts to and from what is stored.
package apitypes

import (
	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

// List is one page of a list.
type List[T any] struct {
	Object     string     `json:"object" enum:"list"`
	Data       []T        `json:"data" nullable:"false"`
	HasMore    bool       `json:"has_more"`
	NextCursor NullString `json:"next_cursor"`
}

// Encode returns the JSON of a request. It shows the secrets, which any other marshalling hides.
func Encode[Body any](body Body) ([]byte, error) {
	return json.Marshal(body, decode.Verbatim, secret.Revealing)
}
