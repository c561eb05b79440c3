// Package api serves the HTTP API.
package api

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/document"
	"github.com/waybill-hq/waybill/pkg/internal/egress"
	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/registry"
	"github.com/waybill-hq/waybill/pkg/internal/secret"
	"github.com/waybill-hq/waybill/pkg/internal/signin"
	"github.com/waybill-hq/waybill/pkg/internal/status"
	"github.com/waybill-hq/waybill/pkg/internal/version"
)

const (
	maxBodyBytes = 256 << 10
	bodyTimeout  = 30 * time.Second
	// requestTimeout leaves room for the longest wait on the feed.
	requestTimeout  = 45 * time.Second
	requestIDHeader = "X-Request-Id"
)

// API is the api role.
type API struct {
	Registry  *registry.Registry
	Ledger    ledger.Store
	Publisher *Publisher
	Guard     *egress.Guard
	Logger    *zap.Logger
	// OperatorKey is the first operator's key, or empty.
	OperatorKey secret.Text
	// Partitions returns how many partitions the deliveries topic has, and 0 until the service has started.
	Partitions func() int32
	// History returns nil until the history is open.
	History func() *History
	// Stopping is closed when the process begins to stop, which ends long polls.
	Stopping  <-chan struct{}
	Keyring   secret.Keyring
	RateLimit int
	PlannerID string
	SignIns   signin.Store
	// PublicURL is the base of portal links.
	PublicURL string
	// Status reads the consumer groups, topics and backlogs.
	Status func(context.Context) status.Snapshot

	routes   huma.API
	limiters limiters
}

// Handler returns the routes. Call it once.
func (a *API) Handler() http.Handler {
	config := huma.DefaultConfig("Waybill", version.Number)
	config.OpenAPIPath, config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", "", nil
	// A misspelt filter must not widen a list, or a replay.
	config.RejectUnknownQueryParameters = true
	config.Formats = map[string]huma.Format{"application/json": {
		Marshal:   func(writer io.Writer, value any) error { return json.MarshalWrite(writer, value, document.Verbatim) },
		Unmarshal: func(body []byte, target any) error { return document.DecodeJSON(body, &target) },
	}}
	config.Transformers = []huma.Transformer{stampRequestID}
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"key": {Type: "http", Scheme: "bearer"}}
	describeTypes(config.Components.Schemas)

	mux := http.NewServeMux()
	a.routes = humago.New(mux, config)
	a.addPartnerRoutes()
	a.addKeyRoutes()
	a.addCatalogRoutes()
	a.addProfileRoutes()
	a.addEventRoutes()
	a.addEndpointRoutes()
	a.addDeliveryRoutes()
	a.addResendRoutes()
	a.addDeadLetterRoutes()
	a.addOneStockRoutes()
	a.addAuditRoutes()
	a.addPortalRoutes()
	a.addSearchRoutes()
	a.addOverviewRoutes()
	mux.HandleFunc("GET /openapi.json", a.serveDocument)
	mux.HandleFunc("/", func(writer http.ResponseWriter, request *http.Request) { unknownRoute(mux, writer, request) })

	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		ctx, cancel := context.WithTimeout(request.Context(), requestTimeout)
		defer cancel()
		request = request.WithContext(ctx)
		id := ids.New("req")
		request.Header.Set(requestIDHeader, id)
		writer.Header().Set(requestIDHeader, id)
		writer.Header().Set("Cache-Control", "no-store")
		writer.Header().Set("X-Content-Type-Options", "nosniff")
		// JSON is all there is, and `curl -d` calls it a form.
		request.Header.Set("Content-Type", "application/json")
		request.Header.Del("Accept")
		mux.ServeHTTP(writer, request)
	})
}

func unknownRoute(mux *http.ServeMux, writer http.ResponseWriter, request *http.Request) {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPatch, http.MethodDelete} {
		if _, pattern := mux.Handler(&http.Request{Method: method, URL: request.URL, Host: request.Host}); pattern != "/" {
			allowed = append(allowed, method)
		}
	}
	refusal := notFound("route")
	if len(allowed) > 0 {
		writer.Header().Set("Allow", strings.Join(allowed, ", "))
		refusal = problem(http.StatusMethodNotAllowed, "method_not_allowed", "this route takes %s", strings.Join(allowed, ", "))
	}
	refusal.write(writer, request)
}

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
