package api

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/budget"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	signingHMAC    = "hmac"
	signingEd25519 = "ed25519"

	modePush = "push"
	modePoll = "poll"
)

// edited is a stored endpoint, and which of its secrets the answer may show this once.
type edited struct {
	target                  *registry.Target
	rotated, awaitsApproval bool
}

// applyEdit turns a blank or stored endpoint into what the request asks for, and writes it.
func (a *API) applyEdit(ctx context.Context, change *registry.Change, endpoint registry.Endpoint, requested edit) (result edited, err error) {
	before, moment, creating := endpoint, now(), len(endpoint.Secrets) == 0
	if err := a.applyPlainFields(&endpoint, requested); err != nil {
		return result, err
	}
	contract, rules, err := a.Registry.Terms(endpoint)
	if err != nil {
		return result, invalid("%v", err)
	}
	result.rotated = requested.applySecret(&endpoint, moment, contract.OverlapEnd(rules, moment))

	destination := requested.applyTo(endpoint.Destination)
	polled := requested.Mode == modePoll || requested.Mode == "" && endpoint.Poll
	switch {
	case polled && (requested.URL.Value != "" || len(requested.TypeURLs.Value) > 0):
		return result, invalid("url: an endpoint with mode poll has none; give mode push with it")
	case polled:
		destination = registry.Destination{}
	case destination.URL.URL == "":
		return result, invalid("url: is required")
	}
	if polled && endpoint.Status == policy.PendingApproval {
		// There is no URL left to approve.
		endpoint.SetStatus(policy.Active, moment)
	}
	if requested.Status.Given {
		if endpoint.Status == policy.PendingApproval {
			return result, conflict("status: the endpoint waits for an operator to approve its URL")
		}
		endpoint.SetStatus(policy.Status(requested.Status.Value), moment)
	}
	gated := rules.URLApproval && !requested.by.operator() && !polled
	switch moved := !sameURLs(destination, endpoint.Destination); {
	case creating && gated, endpoint.Status == policy.PendingApproval && (requested.URL.Given || requested.TypeURLs.Given):
		// Nothing has gone to this endpoint yet, so its secret can stay.
		wanted := endpoint.Status
		if !creating {
			wanted = cmp.Or(endpoint.Pending, &registry.URLChange{}).Status
		}
		endpoint.SetStatus(policy.PendingApproval, moment)
		endpoint.Destination, endpoint.Pending = destination, &registry.URLChange{Destination: destination, Status: wanted, RequestedAt: moment}
		result.awaitsApproval = true
	case moved && gated:
		next := profile.NewSecret("", endpoint.Secrets[0].Ed25519)
		endpoint.Pending = &registry.URLChange{Destination: destination, Secret: &next, RequestedAt: moment}
		result.awaitsApproval = true
	// A partner who asks for the URL that it has withdraws its request for another.
	case moved, gated && requested.URL.Given, polled:
		endpoint.Destination, endpoint.Pending = destination, nil
	default:
		endpoint.Destination = destination
	}
	if err := checkCredentials(endpoint, destination); err != nil {
		return result, err
	}
	if err := requested.checkSize(&before, &endpoint); err != nil {
		return result, err
	}
	result.target, err = a.putEndpoint(ctx, change, endpoint, claimOf(&before, &endpoint, requested.sharesURL))
	return result, err
}

// checkSize lets any change pass that adds nothing, so that a partner at its limit can still pause, rotate and tidy up.
func (e edit) checkSize(before, after *registry.Endpoint) error {
	size := budget.EndpointBytes(after)
	added := size
	if len(before.Secrets) > 0 {
		added -= budget.EndpointBytes(before)
	}
	switch {
	case e.by.operator() || added <= 0:
		return nil
	case size > budget.MaxEndpointBytes:
		return invalid("the endpoint would take %d KiB to store, and the limit is %d KiB", (size+1023)>>10, budget.MaxEndpointBytes>>10)
	}
	return e.room.Check(added)
}

func (a *API) applyPlainFields(endpoint *registry.Endpoint, requested edit) error {
	if err := cmp.Or(
		a.checkTypes(endpoint.PartnerID, "types", requested.Types.Value, endpoint.Types),
		a.checkTypes(endpoint.PartnerID, "type_urls", slices.Sorted(maps.Keys(requested.TypeURLs.Value)), slices.Collect(maps.Keys(endpoint.TypeURLs))),
	); err != nil {
		return err
	}
	requested.Types.ApplyTo(&endpoint.Types)
	if len(endpoint.Types) == 0 {
		return invalid("types: needs at least one name or pattern; * is every type")
	}
	requested.Profile.ApplyTo(&endpoint.Profile)
	requested.Policy.ApplyTo(&endpoint.Policy)
	requested.HTTPMethod.ApplyTo(&endpoint.HTTPMethod)
	if requested.Headers.Given {
		headers, err := keepHinted(requested.Headers.Value, endpoint.Headers)
		if err != nil {
			return err
		}
		endpoint.Headers = headers
	}
	requested.CACertificate.ApplyTo(&endpoint.CACertificate)
	requested.Filter.ApplyTo(&endpoint.Filter)
	requested.RateLimit.ApplyTo(&endpoint.RateLimit)
	requested.MaxInFlight.ApplyTo(&endpoint.MaxInFlight)
	endpoint.HTTPMethod = cmp.Or(endpoint.HTTPMethod, http.MethodPost)
	if requested.Auth.Given {
		// The new credentials replace those that came with the URL.
		endpoint.Auth, endpoint.URL.Basic = requested.auth, nil
	}
	return nil
}

var hintShape = regexp.MustCompile(`^…(.{4})?$`)

// keepHinted keeps the value of a header that is given again as it is shown, by its hint. Any other hint would be sent as the value.
func keepHinted(given, stored map[string]secret.Text) (map[string]secret.Text, error) {
	merged, formerly := maps.Clone(given), map[string]secret.Text{}
	for name, value := range stored {
		formerly[strings.ToLower(name)] = value
	}
	for name, value := range given {
		switch former, had := formerly[strings.ToLower(name)]; {
		case had && (value == former || value.Reveal() == former.Hint()):
			merged[name] = former
		case hintShape.MatchString(value.Reveal()):
			return nil, invalid("headers.%.64s: has only the hint of a hidden value; give the value itself", name)
		}
	}
	return merged, nil
}

func (e edit) applySecret(endpoint *registry.Endpoint, moment, overlapEnd time.Time) (rotated bool) {
	var current profile.Secret
	if len(endpoint.Secrets) > 0 {
		current = endpoint.Secrets[0]
	}
	useEd25519 := e.Signing == signingEd25519 || e.Signing == "" && current.Ed25519
	// A client that reads an endpoint and writes it back sends the hint, which must not become the secret.
	if e.Secret == current.Value || e.Secret.Reveal() == current.Hint() {
		e.Secret = ""
	}
	rotated = current.Value == "" || e.RotateSecret || e.Secret != "" || useEd25519 != current.Ed25519
	if rotated {
		endpoint.Rotate(profile.NewSecret(e.Secret, useEd25519), moment, overlapEnd)
	}
	if e.ExpireOldSecret {
		endpoint.Secrets = endpoint.Secrets[:1]
	}
	return rotated
}

// applyTo keeps the credentials of a URL that is given again as it is shown, without them.
func (e edit) applyTo(destination registry.Destination) registry.Destination {
	keeping := func(address, former registry.Address) registry.Address {
		if address.URL == former.URL && address.Basic == nil {
			return former
		}
		return address
	}
	if e.URL.Given {
		destination.URL = keeping(e.destination.URL, destination.URL)
	}
	if e.TypeURLs.Given {
		former := destination.TypeURLs
		destination.TypeURLs = maps.Clone(e.destination.TypeURLs)
		for pattern, address := range destination.TypeURLs {
			destination.TypeURLs[pattern] = keeping(address, former[pattern])
		}
	}
	return destination
}

func sameURLs(first, second registry.Destination) bool {
	same := func(first, second registry.Address) bool { return first.URL == second.URL }
	return same(first.URL, second.URL) && maps.EqualFunc(first.TypeURLs, second.TypeURLs, same)
}

// checkCredentials refuses two claims to the Authorization header, of which one would be dropped in silence.
func checkCredentials(endpoint registry.Endpoint, destination registry.Destination) error {
	inAuth := endpoint.Auth.Basic != nil || endpoint.Auth.Bearer != "" || endpoint.Auth.OAuth2 != nil
	if inAuth && destination.URL.Basic != nil && !reflect.DeepEqual(destination.URL.Basic, endpoint.Auth.Basic) {
		return invalid("url: has user info, but the endpoint has auth; keep one of them")
	}
	for name := range endpoint.Headers {
		if strings.EqualFold(name, "Authorization") && (inAuth || destination.URL.Basic != nil) {
			return invalid("headers.%s: is set by auth", name)
		}
	}
	return nil
}

// putEndpoint makes sure that the endpoint can be sent to, and that no other stands against its claim to its URL.
func (a *API) putEndpoint(ctx context.Context, change *registry.Change, endpoint registry.Endpoint, claim urlClaim) (*registry.Target, error) {
	endpoint.Poll = endpoint.URL.URL == ""
	target, err := a.Registry.Compile(endpoint, a.Registry.Partner(endpoint.PartnerID))
	if err != nil {
		return nil, invalid("%v", err)
	}
	if err := a.checkFilterCost(target); err != nil {
		return nil, err
	}
	if err := a.checkClaim(ctx, &endpoint, claim); err != nil {
		return nil, err
	}
	change.PutEndpoint(endpoint)
	return target, nil
}

func (a *API) checkFilterCost(target *registry.Target) error {
	if target.Selection == nil {
		return nil
	}
	total := target.Selection.Cost
	for _, other := range a.Registry.TargetsOf(target.PartnerID) {
		if other.Selection != nil && other.ID != target.ID {
			total += other.Selection.Cost
		}
	}
	if total > filter.MaxPartnerCost {
		return invalid("filter: the partner's filters would cost %d steps for each byte together, and the limit is %d", total, filter.MaxPartnerCost)
	}
	return nil
}
