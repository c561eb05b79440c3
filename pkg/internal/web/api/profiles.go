package api

import (
	"context"
	"net/http"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

func viewProfile(compiled *profile.Profile) apitypes.ProfileView {
	return apitypes.ProfileView{Object: "profile", BuiltIn: profile.BuiltIn()[compiled.Name] == compiled, Definition: compiled.Definition}
}

func (a *API) addProfileRoutes() {
	const all = "/v1/profiles"
	handle(a, route{method: http.MethodPost, path: all, name: "createProfile", summary: "Add a profile, in YAML or JSON", needs: operatorOnly, status: http.StatusCreated}, a.createProfile)
	handle(a, route{method: http.MethodGet, path: all, name: "listProfiles", summary: "List profiles", needs: operatorOnly}, a.listProfiles)
	handle(a, route{method: http.MethodGet, path: all + "/{name}", name: "getProfile", summary: "Read a profile; a partner reads those that it uses", needs: readWebhooks}, a.getProfile)
	describeBody[profile.Definition](a, all, "application/json", "application/yaml")
}

func (a *API) createProfile(ctx context.Context, who caller, input *rawInput) (*reply[apitypes.ProfileView], error) {
	compiled, err := profile.Parse(input.RawBody)
	if err != nil {
		return nil, invalid("%v", err)
	}
	return answer(viewProfile(compiled)), a.update(ctx, who, func(change *registry.Change) error {
		if a.Registry.Profile(compiled.Name) != nil {
			return conflict("name: the profile %s exists; add the new one under another name, and move partners to it", compiled.Name)
		}
		change.PutProfile(compiled)
		return nil
	})
}

func (a *API) listProfiles(_ context.Context, _ caller, input *Paging) (*reply[apitypes.List[apitypes.ProfileView]], error) {
	return page(*input, "profile", a.Registry.Profiles(), func(each *profile.Profile) string { return each.Name }, infallible(viewProfile))
}

func (a *API) getProfile(_ context.Context, who caller, input *byName) (*reply[apitypes.ProfileView], error) {
	found := a.findProfile(who, input.Name)
	if found == nil {
		return nil, notFound("profile")
	}
	return answer(viewProfile(found)), nil
}

// findProfile hides other partners' contracts, whose names and headers could tell who they are.
func (a *API) findProfile(who caller, name string) *profile.Profile {
	partner := a.Registry.Partner(who.partnerID)
	used := partner != nil && partner.Profile == name ||
		slices.ContainsFunc(a.Registry.TargetsOf(who.partnerID), func(target *registry.Target) bool { return target.Profile == name })
	if !who.operator() && !used {
		return nil
	}
	return a.Registry.Profile(name)
}
