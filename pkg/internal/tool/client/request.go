package client

import (
	"context"
	"errors"
	"iter"
	"net/http"
	"net/url"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

// Answer is a decoded object, and the JSON that it came as. It marshals as that JSON, so it loses no member.
type Answer[T any] struct {
	Value T
	raw   jsontext.Value
}

// UnmarshalJSON implements json.Unmarshaler.
func (a *Answer[T]) UnmarshalJSON(value []byte) error {
	a.raw = jsontext.Value(value).Clone()
	return json.Unmarshal(value, &a.Value, decode.Verbatim)
}

// MarshalJSON implements json.Marshaler.
func (a Answer[T]) MarshalJSON() ([]byte, error) { return a.raw, nil }

// Get asks again while the service is busy.
func Get[T any](ctx context.Context, c Client, path string) (Answer[T], error) {
	return readAnswer[T](c.callPatiently(ctx, http.MethodGet, path, ""))
}

// GetOnce is Get for a caller who wants to see a refusal, and not the answer.
func (c Client) GetOnce(ctx context.Context, path string) error {
	_, err := c.call(ctx, http.MethodGet, path, "")
	return err
}

// Send makes a request once, since a second might do the work twice.
func Send[T, Body any](ctx context.Context, c Client, method, path string, body Body) (Answer[T], error) {
	encoded, err := apitypes.Encode(body)
	if err != nil {
		return Answer[T]{}, err
	}
	return readAnswer[T](c.call(ctx, method, path, string(encoded)))
}

func readAnswer[T any](body []byte, err error) (answer Answer[T], _ error) {
	if err == nil && json.Unmarshal(body, &answer, decode.Verbatim) != nil {
		err = errNotWaybill
	}
	return answer, err
}

// List goes through every page, and ends after an error. It leaves empty parameters out.
func List[T any](ctx context.Context, c Client, path string, query map[string]string) iter.Seq2[Answer[T], error] {
	return func(yield func(Answer[T], error) bool) {
		values := url.Values{"limit": {"100"}}
		for name, value := range query {
			if value != "" {
				values.Set(name, value)
			}
		}
		for more := true; more; {
			current, err := Get[apitypes.List[Answer[T]]](ctx, c, path+"?"+values.Encode())
			if err == nil && current.Value.Object != "list" {
				err = errNotWaybill
			}
			if err != nil {
				yield(Answer[T]{}, err)
				return
			}
			for _, item := range current.Value.Data {
				if !yield(item, nil) {
					return
				}
			}
			values.Set("cursor", string(current.Value.NextCursor))
			more = current.Value.NextCursor != ""
		}
	}
}

// Collect returns up to limit items, or all for a limit of 0, and whether there are more.
func Collect[T any](items iter.Seq2[T, error], limit int) (collected []T, more bool, _ error) {
	if limit < 0 {
		return nil, false, errors.New("--limit: must be 0 or more")
	}
	for item, err := range items {
		if err != nil || limit > 0 && len(collected) == limit {
			return collected, true, err
		}
		collected = append(collected, item)
	}
	return collected, false, nil
}
