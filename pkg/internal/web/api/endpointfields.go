package api

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/store/budget"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	maxTypes     = 256
	maxTypeURLs  = 64
	maxHeaders   = 20
	maxRateLimit = 100_000
)

var httpMethods = []string{http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodGet, "XGET"}

// edit is a request whose fields have been checked as far as they can be without the endpoint.
// That includes DNS, which is too slow to do while other changes wait.
type edit struct {
	apitypes.EndpointChanges
	by          caller
	destination registry.Destination
	auth        registry.Auth
	// room is the partner's, and is not read for an operator.
	room budget.Room
	// sharesURL lets a new endpoint have the URL of others, as OneStock's webhooks can.
	sharesURL bool
}

func (a *API) prepareEdit(ctx context.Context, who caller, changes apitypes.EndpointChanges) (requested edit, err error) {
	requested = edit{EndpointChanges: changes, by: who}
	switch {
	case changes.Policy.Given && !who.operator():
		return requested, forbidden("policy: only an operator can set it")
	case changes.Profile.Given && !who.operator():
		return requested, forbidden("profile: only an operator can set it")
	}
	if err := requested.checkPlainFields(); err != nil {
		return requested, err
	}
	if changes.URL.Value != "" || len(changes.TypeURLs.Value) > 0 || changes.Auth.Value.TokenURL != "" {
		// Waiting for DNS is no work, and the guard bounds a partner's look-ups.
		who.turn.Pause()
	}
	if changes.URL.Value != "" {
		if requested.destination.URL, err = a.parseAddress(ctx, who, "url", changes.URL.Value); err != nil {
			return requested, err
		}
	}
	for _, pattern := range slices.Sorted(maps.Keys(changes.TypeURLs.Value)) {
		if requested.destination.TypeURLs == nil {
			requested.destination.TypeURLs = map[string]registry.Address{}
		}
		field := fmt.Sprintf("type_urls.%.128s", pattern)
		if requested.destination.TypeURLs[pattern], err = a.parseAddress(ctx, who, field, changes.TypeURLs.Value[pattern]); err != nil {
			return requested, err
		}
	}
	requested.auth, err = a.parseAuth(ctx, who, changes.Auth.Value)
	if err != nil || who.operator() {
		return requested, err
	}
	if err := who.turn.Run(ctx); err != nil {
		return requested, err
	}
	requested.room, err = a.Budgets.Room(ctx, who.partnerID)
	return requested, err
}

func (e *edit) checkPlainFields() error {
	if e.Status.Value == "enabled" {
		e.Status.Value = string(policy.Active)
	}
	e.HTTPMethod.Value = strings.ToUpper(strings.TrimSpace(e.HTTPMethod.Value))
	switch status := policy.Status(e.Status.Value); {
	case e.Status.Given && status != policy.Active && status != policy.Paused && status != policy.Disabled:
		return invalid("status: must be active, paused or disabled")
	case !slices.Contains([]string{"", signingHMAC, signingEd25519}, e.Signing):
		return invalid("signing: must be hmac or ed25519")
	case !slices.Contains([]string{"", modePush, modePoll}, e.Mode):
		return invalid("mode: must be push or poll")
	case e.Mode == modePoll && (e.URL.Value != "" || len(e.TypeURLs.Value) > 0):
		return invalid("url: an endpoint with mode poll has none")
	case e.HTTPMethod.Value != "" && !slices.Contains(httpMethods, e.HTTPMethod.Value):
		return invalid("http_method: must be one of %s", strings.Join(httpMethods, ", "))
	case len(e.Types.Value) > maxTypes:
		return invalid("types: there are more than %d", maxTypes)
	case len(e.TypeURLs.Value) > maxTypeURLs:
		return invalid("type_urls: there are more than %d", maxTypeURLs)
	case len(e.Headers.Value) > maxHeaders:
		return invalid("headers: there are more than %d", maxHeaders)
	case e.RateLimit.Value != 0 && (e.RateLimit.Value < 0.001 || e.RateLimit.Value > maxRateLimit):
		return invalid("rate_limit: must be from 0.001 to %d, or null for none", maxRateLimit)
	case e.MaxInFlight.Value < 0 || e.MaxInFlight.Value > policy.MaxInFlight:
		return invalid("max_in_flight: must be from 1 to %d, or null for the policy's", policy.MaxInFlight)
	}
	seen := map[string]bool{}
	for name := range e.Headers.Value {
		if seen[strings.ToLower(name)] {
			return invalid("headers.%.64s: is given twice", name)
		}
		seen[strings.ToLower(name)] = true
	}
	if roots := e.CACertificate.Value; roots != "" {
		if err := egress.CheckAuthorities(roots); err != nil {
			return invalid("ca_certificate: %v", err)
		}
	}
	if err := e.Policy.Value.Validate(); err != nil {
		return invalid("%v", err)
	}
	return nil
}

func (a *API) parseAddress(ctx context.Context, who caller, field, written string) (registry.Address, error) {
	parsed, user, err := egress.ParseURL(written)
	if err == nil {
		err = a.Guard.Check(ctx, who.partnerID, parsed)
	}
	if err != nil {
		return registry.Address{}, invalid("%s: %v", field, err)
	}
	address := registry.Address{URL: secret.Text(parsed.String())}
	if user != nil {
		password, _ := user.Password()
		address.Basic = &registry.Basic{Username: user.Username(), Password: secret.Text(password)}
	}
	return address, nil
}

func (a *API) parseAuth(ctx context.Context, who caller, fields apitypes.AuthFields) (auth registry.Auth, _ error) {
	if err := checkKeySize(fields.PrivateKey); err != nil && !who.operator() {
		return auth, err
	}
	if fields.Certificate != "" || fields.PrivateKey != "" || fields.Type == "client_certificate" {
		auth.Certificate = &registry.Certificate{Chain: fields.Certificate, PrivateKey: fields.PrivateKey}
	}
	hasCredentials := fields.Username+fields.TokenURL+fields.ClientID != "" || fields.Password+fields.Token+fields.ClientSecret != ""
	switch {
	case len(fields.Username)+len(fields.Password)+len(fields.Token) > 8192:
		return auth, invalid("auth: the credentials are longer than 8192 bytes")
	case fields.Type == "basic":
		if fields.Username == "" || strings.Contains(fields.Username, ":") {
			return auth, invalid("auth.username: is required, and cannot have a colon")
		}
		auth.Basic = &registry.Basic{Username: fields.Username, Password: fields.Password}
	case fields.Type == "bearer":
		auth.Bearer = fields.Token
		if fields.Token == "" || !httpguts.ValidHeaderFieldValue(fields.Token.Reveal()) {
			return auth, invalid("auth.token: is required, and cannot have control characters")
		}
	case fields.Type == "oauth2":
		address, err := a.parseAddress(ctx, who, "auth.token_url", fields.TokenURL)
		if err != nil {
			return auth, err
		}
		if fields.ClientID == "" || fields.ClientSecret == "" || address.Basic != nil {
			return auth, invalid("auth.client_id and auth.client_secret: are required, and do not go in the token_url")
		}
		auth.OAuth2 = &registry.OAuth2{
			TokenURL: address.URL, ClientID: fields.ClientID, ClientSecret: fields.ClientSecret, Scopes: fields.Scopes, Audience: fields.Audience,
		}
	case hasCredentials || fields.Type != "" && fields.Type != "client_certificate":
		return auth, invalid("auth.type: must be basic, bearer or oauth2 with their credentials, or client_certificate without")
	}
	return auth, nil
}

// checkTypes lets an endpoint keep a name that has left the catalog, or the partner's allowed_types, since.
// It refuses a type that is not allowed whether or not the catalog has it, so the refusal tells nothing about the catalog.
func (a *API) checkTypes(partnerID, field string, patterns, had []string) error {
	allowed := a.Registry.Allowed(partnerID)
	for _, pattern := range patterns {
		switch err := filter.CheckPattern(pattern); {
		case pattern == "*", slices.Contains(had, pattern):
		case err != nil:
			return invalid("%s: %v", field, err)
		case !allowed.HasAny(pattern):
			return invalid("%s: %q is outside the partner's allowed_types; GET /v1/event_types lists what it can have", field, pattern)
		case !strings.HasSuffix(pattern, ".*") && a.typeOf(partnerID, pattern) == nil:
			return invalid("%s: %q is not in the catalog; GET /v1/event_types lists it", field, pattern)
		}
	}
	return nil
}
