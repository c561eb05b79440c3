// Package api serves the HTTP API.
package api

import (
	"context"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/base/version"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/store/budget"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/signin"
	"github.com/waybill-hq/waybill/pkg/internal/web/throttle"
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
	Status func(context.Context) apitypes.Snapshot
	// Limits is told when a partner reaches one. It may be nil.
	Limits *limit.Tracker
	// Throttle bounds each partner's requests in this process.
	Throttle *throttle.Throttle
	// Budgets bounds what each partner keeps in Redis.
	Budgets *budget.Store

	routes   huma.API
	limiters limiters
	document documentCache
}

// Handler returns the routes. Call it once.
func (a *API) Handler() http.Handler {
	config := huma.DefaultConfig("Waybill", version.Number)
	config.OpenAPIPath, config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", "", nil
	// A misspelt filter must not widen a list, or a replay.
	config.RejectUnknownQueryParameters = true
	config.Formats = map[string]huma.Format{"application/json": {
		Marshal:   func(writer io.Writer, value any) error { return json.MarshalWrite(writer, value, decode.Verbatim) },
		Unmarshal: func(body []byte, target any) error { return decode.JSON(body, &target) },
	}}
	config.Transformers = []huma.Transformer{stampRequestID}
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"key": {Type: "http", Scheme: "bearer"}}
	config.Components.Schemas = newSchemas()

	mux := http.NewServeMux()
	a.routes = humago.New(mux, config)
	a.addPartnerRoutes()
	a.addContactRoutes()
	a.addKeyRoutes()
	a.addCatalogRoutes()
	a.addProfileRoutes()
	a.addEventRoutes()
	a.addEndpointRoutes()
	a.addCompareRoute()
	a.addDeliveryRoutes()
	a.addInterventionRoutes()
	a.addTraceRoutes()
	a.addResendRoutes()
	a.addBackfillRoutes()
	a.addDeadLetterRoutes()
	a.addOneStockRoutes()
	a.addAuditRoutes()
	a.addPortalRoutes()
	a.addSearchRoutes()
	a.addOverviewRoutes()
	mux.HandleFunc("GET /openapi.json", a.serveDocument)
	mux.HandleFunc("/", func(writer http.ResponseWriter, request *http.Request) {
		a.Throttle.Damp(request, "")
		unknownRoute(mux, writer, request)
	})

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
