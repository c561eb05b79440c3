package manifest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

var (
	// clearable are the fields that go back to their defaults when the file leaves them out.
	clearable = []string{"auth", "filter", "headers", "http_method", "max_in_flight", "policy", "profile", "rate_limit", "type_urls"}
	// confidential are those whose stored values may have come from the environment.
	confidential = []string{"auth", "headers", "secret", "type_urls", "url"}
	// credentials finds a URL's user info.
	credentials = regexp.MustCompile(`://[^/@"]*@`)
)

type storedEndpoint = client.Answer[apitypes.EndpointView]

func (p *planner) endpointsOf(ctx context.Context, owner partner, step func()) error {
	left := p.endpoints[owner.ID]
	for index, wanted := range owner.Endpoints {
		step()
		place, err := p.match(owner, wanted, left)
		var stored *storedEndpoint
		if place >= 0 {
			stored, left = new(left[place]), slices.Delete(left, place, place+1)
		}
		if err == nil {
			err = p.check(owner, wanted, stored)
		}
		if err == nil {
			err = p.endpoint(ctx, owner, wanted, stored)
		}
		if err != nil {
			return fmt.Errorf("endpoints.%d.%w", index, err)
		}
	}
	for _, each := range left {
		p.changes = append(p.changes, &Change{Action: Keep, Kind: kindEndpoint, Name: owner.ID, ID: each.Value.ID})
	}
	return nil
}

// match returns the stored endpoint with the URL, else the one with the previous URL, else -1. One that polls has the empty URL.
func (p *planner) match(owner partner, wanted endpoint, stored []storedEndpoint) (int, error) {
	var address, previous string
	if wanted.Mode != "poll" {
		parsed, _, err := egress.ParseURL(wanted.URL.Value)
		if err != nil {
			return -1, fmt.Errorf("url: %w", err)
		}
		address = parsed.String()
	}
	previous = address
	if wanted.PreviousURL != "" {
		parsed, _, err := egress.ParseURL(wanted.PreviousURL)
		if err != nil {
			return -1, fmt.Errorf("previous_url: %w", err)
		}
		previous = parsed.String()
	}
	// One that cannot be decrypted shows no URL, and would be created a second time.
	if place := slices.IndexFunc(stored, func(each storedEndpoint) bool { return each.Value.Problem != "" }); place >= 0 {
		return -1, fmt.Errorf("url: cannot be compared with that of %s, because %s", stored[place].Value.ID, stored[place].Value.Problem)
	}
	for _, sought := range []string{address, previous} {
		has := func(each storedEndpoint) bool { return string(each.Value.URL) == sought }
		if place := slices.IndexFunc(stored, has); place >= 0 && slices.ContainsFunc(stored[place+1:], has) {
			return p.matchByTypes(wanted, stored, has)
		} else if place >= 0 {
			return place, p.once("url", kindEndpoint, owner.ID+" "+address)
		}
	}
	return -1, p.once("url", kindEndpoint, owner.ID+" "+address)
}

// matchByTypes is for endpoints that share a URL, as OneStock's webhooks can.
func (p *planner) matchByTypes(wanted endpoint, stored []storedEndpoint, hasURL func(storedEndpoint) bool) (int, error) {
	fits := func(each storedEndpoint) bool {
		return hasURL(each) && filter.Overlap(each.Value.Types, wanted.Types.Value) != ""
	}
	place := slices.IndexFunc(stored, fits)
	if place < 0 || slices.ContainsFunc(stored[place+1:], fits) {
		first := stored[slices.IndexFunc(stored, hasURL)].Value.ID
		return -1, fmt.Errorf("url: fits %s and another of the partner's endpoints, and their types do not tell which is meant; delete one of them", first)
	}
	return place, nil
}

// check has what the API cannot check yet, since it rests on objects that the same file adds.
func (p *planner) check(owner partner, wanted endpoint, stored *storedEndpoint) error {
	name := cmp.Or(wanted.Profile.Value, owner.Profile.Value)
	contract, err := profile.Compile(p.profiles[name])
	switch {
	case err != nil:
		return fmt.Errorf("profile: there is no profile %.64q", name)
	case len(wanted.Types.Value) == 0:
		return errors.New(`types: needs at least one name or pattern; "*" is every type`)
	}
	allowed := filter.Allowed(slices.Clone(owner.AllowedTypes.Value))
	for _, name := range owner.AllowedTypes.Value {
		allowed = append(allowed, p.types[name].Includes...)
	}
	for _, pattern := range wanted.Types.Value {
		_, known := p.types[pattern]
		known = known || slices.Contains(p.partners[owner.ID].OwnTypes, pattern) || stored != nil && slices.Contains(stored.Value.Types, pattern)
		if !known && pattern != "*" && !strings.HasSuffix(pattern, ".*") {
			return fmt.Errorf("types: %.64q is neither in the catalog nor in event_types", pattern)
		}
		if !allowed.HasAny(pattern) && (stored == nil || !slices.Contains(stored.Value.Types, pattern)) {
			return fmt.Errorf("types: %.64q is outside the partner's allowed_types", pattern)
		}
	}
	if wanted.Filter.Value != "" {
		if _, err := filter.Compile(wanted.Filter.Value); err != nil {
			return fmt.Errorf("filter: %w", err)
		}
	}
	for header, value := range wanted.Headers.Value {
		if err := contract.CheckHeader(header, value.Reveal()); err != nil {
			return fmt.Errorf("headers.%.64s: %w", header, err)
		}
	}
	if wanted.Secret != "" {
		if _, err := contract.Key(profile.NewSecret(wanted.Secret, wanted.Signing == "ed25519")); err != nil {
			return fmt.Errorf("secret: %w", err)
		}
	}
	return nil
}

// endpoint has the service compare, because no answer shows credentials.
func (p *planner) endpoint(ctx context.Context, owner partner, wanted endpoint, stored *storedEndpoint) error {
	wanted.PreviousURL, wanted.Mode = "", cmp.Or(wanted.Mode, "push")
	fields := membersOf(wanted)
	question := maps.Clone(fields)
	for _, name := range clearable {
		question[name] = fields.get(name)
	}
	if stored != nil {
		question["id"] = quote(stored.Value.ID)
	}
	// A server of 0.2.0 refuses a member that it does not know, even as null.
	if stored != nil && stored.Value.CACertificate != "" {
		question["ca_certificate"] = fields.get("ca_certificate")
	}
	answer, err := client.Send[apitypes.ComparisonView](ctx, p.api, http.MethodPost, "/v1/check_endpoint", question)
	if err != nil {
		return fmt.Errorf("fields: %w", err)
	}
	shown := func(name string) string { return credentials.ReplaceAllString(string(wanted.written[name]), "://…@") }
	change := &Change{Kind: kindEndpoint, Name: owner.ID + " " + cmp.Or(client.ShownURL(strings.Trim(shown("url"), `"`)), "polling"), body: members{}}
	if stored == nil {
		change.Action, change.path, change.body = Create, client.EndpointsPath, fields
		for _, name := range slices.Sorted(maps.Keys(wanted.written)) {
			if name != "url" && name != "previous_url" {
				change.Fields = append(change.Fields, Field{Name: name, To: shown(name)})
			}
		}
		fields["partner_id"], p.changes = quote(owner.ID), append(p.changes, change)
		return nil
	}
	change.Action, change.ID, change.path = Update, stored.Value.ID, client.EndpointPath(stored.Value.ID)
	before := membersOf(stored)
	for _, name := range answer.Value.Different {
		from := string(before[name])
		if from != "" && slices.Contains(confidential, name) {
			from = "(hidden)"
		}
		change.Fields, change.body[name] = append(change.Fields, Field{name, from, shown(name)}), fields.get(name)
	}
	if len(change.Fields) > 0 {
		p.changes = append(p.changes, change)
	}
	return nil
}

// quote is for ids, which need no escapes.
func quote(id string) jsontext.Value { return jsontext.Value(`"` + id + `"`) }
