package api

import (
	"cmp"
	"context"
	"regexp"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

type endpointView struct {
	ID               string                  `json:"id"`
	Object           string                  `json:"object" enum:"webhook_endpoint"`
	PartnerID        string                  `json:"partner_id"`
	URL              *string                 `json:"url"`
	Mode             string                  `json:"mode" enum:"push,poll"`
	Types            []string                `json:"types"`
	Status           policy.Status           `json:"status" enum:"active,paused,disabled,suspended,pending_approval"`
	StatusReason     *string                 `json:"status_reason" doc:"manual, failing, gone, exhausted or url_approval. Null while active."`
	Secret           string                  `json:"secret" doc:"Whole on creation and rotation, otherwise a hint."`
	Signing          string                  `json:"signing" enum:"hmac,ed25519"`
	PublicKey        string                  `json:"public_key,omitzero"`
	Profile          string                  `json:"profile" doc:"Its own, or else its partner's."`
	Policy           policy.Overlay          `json:"policy" doc:"Only what the endpoint itself sets."`
	TypeURLs         map[string]string       `json:"type_urls,omitzero"`
	HTTPMethod       string                  `json:"http_method"`
	Headers          map[string]string       `json:"headers,omitzero" doc:"A value is a hint if its name suggests a credential."`
	Auth             *authView               `json:"auth,omitzero"`
	Filter           string                  `json:"filter,omitzero"`
	FilterError      *registry.FilterFailure `json:"filter_error,omitzero" doc:"The latest event that was delivered because the filter failed on it."`
	RateLimit        float64                 `json:"rate_limit,omitzero"`
	MaxInFlight      int                     `json:"max_in_flight"`
	PendingURLChange *urlChangeView          `json:"pending_url_change,omitzero"`
	URLDecision      *registry.Decision      `json:"url_decision,omitzero"`
	Problem          string                  `json:"problem,omitzero" doc:"Why Waybill cannot use its own record of the endpoint. Deliveries wait meanwhile."`
	CreatedAt        time.Time               `json:"created_at"`
	LastDeliveryAt   *time.Time              `json:"last_delivery_at" doc:"The latest attempt, to the second."`
}

type authView struct {
	Type              string   `json:"type" enum:"basic,bearer,oauth2,client_certificate"`
	Username          string   `json:"username,omitzero"`
	TokenURL          string   `json:"token_url,omitzero"`
	ClientID          string   `json:"client_id,omitzero"`
	Scopes            []string `json:"scopes,omitzero"`
	Audience          string   `json:"audience,omitzero"`
	ClientCertificate bool     `json:"client_certificate,omitzero"`
}

type urlChangeView struct {
	URL         string            `json:"url"`
	TypeURLs    map[string]string `json:"type_urls,omitzero"`
	Secret      string            `json:"secret,omitzero" doc:"Signs from the approval on. Whole only in the answer to the request."`
	PublicKey   string            `json:"public_key,omitzero"`
	RequestedAt time.Time         `json:"requested_at"`
}

var credentialName = regexp.MustCompile(`(?i)auth|cookie|credential|key|pass|secret|session|sign|token`)

func (a *API) viewEndpoint(ctx context.Context, target *registry.Target) (endpointView, error) {
	health, errHealth := a.Ledger.Health(ctx, target.Partition, target.ID)
	filterError, errFilter := a.Registry.FilterFailure(ctx, target.Route)
	if filterError != nil {
		// It is stored in the zone of the process that noted it.
		filterError.At = filterError.At.UTC()
	}
	status, reason := health.Status(target.Settings())
	view := endpointView{
		ID: target.ID.String(), Object: "webhook_endpoint", PartnerID: target.PartnerID,
		URL: orNull(target.URL.URL.Reveal()), Types: target.Types, TypeURLs: viewTypeURLs(target.Destination),
		Status: cmp.Or(status, policy.Paused), StatusReason: orNull(reason), Signing: signingHMAC, Mode: modePush,
		Policy: target.Policy, HTTPMethod: target.HTTPMethod, Auth: viewAuth(target.Private),
		Filter: target.Filter, FilterError: filterError, RateLimit: target.RateLimit, MaxInFlight: target.Rules.MaxInFlight,
		URLDecision: target.Decision, CreatedAt: target.CreatedAt, LastDeliveryAt: timeOrNull(health.LastAttempt),
	}
	if target.Problem != nil {
		view.Problem = target.Problem.Error()
	} else {
		view.Profile, view.Secret, view.PublicKey = target.Contract.Name, target.Secrets[0].Hint(), target.Secrets[0].PublicKey()
	}
	if target.Poll {
		view.Mode = modePoll
	}
	if view.PublicKey != "" {
		view.Signing = signingEd25519
	}
	for name, value := range target.Headers {
		if view.Headers == nil {
			view.Headers = map[string]string{}
		}
		if view.Headers[name] = value.Reveal(); credentialName.MatchString(name) {
			view.Headers[name] = value.Hint()
		}
	}
	if pending := target.Pending; pending != nil {
		view.PendingURLChange = &urlChangeView{URL: pending.URL.URL.Reveal(), TypeURLs: viewTypeURLs(pending.Destination), RequestedAt: pending.RequestedAt}
		if pending.Secret != nil {
			view.PendingURLChange.Secret, view.PendingURLChange.PublicKey = pending.Secret.Hint(), pending.Secret.PublicKey()
		}
	}
	return view, cmp.Or(errHealth, errFilter)
}

// answerEdit shows the secrets that the edit made. A private key stays hidden, since receivers need only the public one.
func (a *API) answerEdit(ctx context.Context, made edited, status int) (*reply[endpointView], error) {
	view, err := a.viewEndpoint(ctx, made.target)
	show := func(made profile.Secret, shown *string) {
		if !made.Ed25519 {
			*shown = made.Value.Reveal()
		}
	}
	if made.rotated {
		show(made.target.Secrets[0], &view.Secret)
	}
	if made.awaitsApproval && made.target.Pending.Secret != nil {
		show(*made.target.Pending.Secret, &view.PendingURLChange.Secret)
	}
	if made.rotated || made.awaitsApproval {
		// The secret is stored and is shown only now. That matters more than the fields that could not be read.
		err = nil
	}
	return &reply[endpointView]{Status: status, Body: view}, err
}

func viewTypeURLs(destination registry.Destination) map[string]string {
	if len(destination.TypeURLs) == 0 {
		return nil
	}
	shown := map[string]string{}
	for pattern, address := range destination.TypeURLs {
		shown[pattern] = address.URL.Reveal()
	}
	return shown
}

func viewAuth(private registry.Private) *authView {
	auth := private.Auth
	view := &authView{Type: "client_certificate", ClientCertificate: auth.Certificate != nil}
	switch basic := cmp.Or(private.URL.Basic, auth.Basic); {
	case basic != nil:
		// A name without a password is a token.
		if view.Type = "basic"; basic.Password != "" {
			view.Username = basic.Username
		}
	case auth.Bearer != "":
		view.Type = "bearer"
	case auth.OAuth2 != nil:
		view.Type, view.ClientID, view.Scopes, view.Audience = "oauth2", auth.OAuth2.ClientID, auth.OAuth2.Scopes, auth.OAuth2.Audience
		view.TokenURL, _, _ = strings.Cut(auth.OAuth2.TokenURL.Reveal(), "?")
	case auth.Certificate == nil:
		return nil
	}
	return view
}
