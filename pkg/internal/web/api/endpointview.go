package api

import (
	"cmp"
	"context"
	"regexp"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const orderWarning = "Events are sent one at a time, but those about different documents can come in another order than they were published in. " +
	"To keep that order, an operator gives the partner key_by: partner."

var credentialName = regexp.MustCompile(`(?i)auth|cookie|credential|key|pass|secret|session|sign|token`)

func (a *API) viewEndpoint(ctx context.Context, target *registry.Target) (apitypes.EndpointView, error) {
	health, errHealth := a.Ledger.Health(ctx, target.Partition, target.ID)
	filterError, errFilter := a.Registry.FilterFailure(ctx, target.Route)
	if filterError != nil {
		// It is stored in the zone of the process that noted it.
		filterError.At = filterError.At.UTC()
	}
	status, reason := health.Status(target.Settings())
	view := apitypes.EndpointView{
		ID: target.ID.String(), Object: "webhook_endpoint", PartnerID: target.PartnerID,
		URL: apitypes.NullString(target.URL.URL.Reveal()), Types: target.Types, TypeURLs: viewTypeURLs(target.Destination),
		Status: cmp.Or(status, policy.Paused), StatusReason: apitypes.NullString(reason), Signing: signingHMAC, Mode: modePush,
		Policy: target.Policy, HTTPMethod: target.HTTPMethod, Auth: viewAuth(target.Private), CACertificate: target.CACertificate,
		Filter: target.Filter, FilterError: (*apitypes.FilterFailure)(filterError), RateLimit: target.RateLimit, MaxInFlight: target.Rules.MaxInFlight,
		URLDecision: (*apitypes.Decision)(target.Decision), CreatedAt: target.CreatedAt, LastDeliveryAt: timeOrNull(health.LastAttempt),
	}
	if target.Problem != nil {
		view.Problem = target.Problem.Error()
	} else {
		view.Profile, view.Secret, view.PublicKey = target.Contract.Name, target.Secrets[0].Hint(), target.Secrets[0].PublicKey()
	}
	if a.Registry.OrdersByArrival(target) {
		view.OrderWarning = orderWarning
	}
	missing, errMissing := a.Registry.MissingAttributes(ctx, target)
	view.MissingAttributes = (*apitypes.MissingAttributes)(missing)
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
		view.Headers[name] = value.Reveal()
		if credentialName.MatchString(name) {
			view.Headers[name] = value.Hint()
		}
	}
	if pending := target.Pending; pending != nil {
		view.PendingURLChange = &apitypes.URLChangeView{URL: pending.URL.URL.Reveal(), TypeURLs: viewTypeURLs(pending.Destination), RequestedAt: pending.RequestedAt}
		if pending.Secret != nil {
			view.PendingURLChange.Secret, view.PendingURLChange.PublicKey = pending.Secret.Hint(), pending.Secret.PublicKey()
		}
	}
	return view, cmp.Or(errHealth, errFilter, errMissing)
}

// answerEdit shows the secrets that the edit made. A private key stays hidden, since receivers need only the public one.
func (a *API) answerEdit(ctx context.Context, made edited, status int) (*reply[apitypes.EndpointView], error) {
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
	return &reply[apitypes.EndpointView]{Status: status, Body: view}, err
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

func viewAuth(private registry.Private) *apitypes.AuthView {
	auth := private.Auth
	view := &apitypes.AuthView{Type: "client_certificate", ClientCertificate: auth.Certificate != nil}
	switch basic := cmp.Or(private.URL.Basic, auth.Basic); {
	case basic != nil:
		// A name without a password is a token.
		view.Type = "basic"
		if basic.Password != "" {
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
