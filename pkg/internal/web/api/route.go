package api

import (
	"cmp"
	"context"
	"net/http"
	"reflect"

	"github.com/danielgtaylor/huma/v2"
)

// route describes one operation.
type route struct {
	method, path, name, summary string
	// needs is what a partner's key must have.
	needs scope
	// status is that of a success. The default is 200, or 204 without a body.
	status       int
	maxBodyBytes int64
	needsHistory historyNeed
	tokenInBody  bool
}

func (r route) bodyLimit() int64 { return max(r.maxBodyBytes, maxBodyBytes) }

// reply is a body, and a status if that is not the route's usual one.
type reply[T any] struct {
	Status int
	Body   T
}

// defaulter is what every reply is, whatever its body.
type defaulter interface{ defaultTo(status int) }

func (r *reply[T]) defaultTo(status int) { r.Status = cmp.Or(r.Status, status) }

func answer[T any](body T) *reply[T] { return &reply[T]{Body: body} }

// noContent is the output of an operation that answers 204.
type noContent struct{}

// handle registers an operation behind authentication. The registry is fresh when the handler runs.
func handle[Input, Output any](a *API, described route, handler func(context.Context, caller, *Input) (*Output, error)) {
	operation := huma.Operation{
		Method: described.method, Path: described.path, OperationID: described.name, Summary: described.summary,
		DefaultStatus: described.status,
		// admit has read the body by then.
		MaxBodyBytes: -1, BodyReadTimeout: -1,
		Security: []map[string][]string{{"key": {string(described.needs)}}},
		// The decoder and the handlers check bodies, with messages that never quote a secret.
		SkipValidateBody: true,
		Middlewares:      huma.Middlewares{a.admit(described)},
	}
	if described.method == http.MethodPost {
		operation.Parameters = []*huma.Param{{
			Name: idempotencyHeader, In: "header", Schema: &huma.Schema{Type: huma.TypeString, MaxLength: new(255)},
			Description: "For 24 hours, a repeat gets the first answer.",
		}}
	}
	huma.Register(a.routes, operation, func(ctx context.Context, input *Input) (*Output, error) {
		output, err := handler(ctx, ctx.Value(callerKey{}).(caller), input)
		if err != nil {
			return nil, a.explain(err)
		}
		if replied, ok := any(output).(defaulter); ok {
			replied.defaultTo(cmp.Or(described.status, http.StatusOK))
		}
		return output, nil
	})
}

// byID is the input of a route with nothing but an id.
type byID struct {
	ID string `path:"id"`
}

type byName struct {
	Name string `path:"name"`
}

// rawInput is a body that its handler parses.
type rawInput struct {
	RawBody []byte `contentType:"application/json"`
}

// describeBody gives the OpenAPI document the shape of a raw body.
func describeBody[Body any](a *API, path string, mediaTypes ...string) {
	document := a.routes.OpenAPI()
	schema := document.Components.Schemas.Schema(reflect.TypeFor[Body](), true, "")
	for _, mediaType := range mediaTypes {
		document.Paths[path].Post.RequestBody.Content[mediaType] = &huma.MediaType{Schema: schema}
	}
}
