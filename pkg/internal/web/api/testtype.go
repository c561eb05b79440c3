package api

import (
	"cmp"
	"slices"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// fit is how well a type suits an endpoint as its test event. The best comes first.
type fit int

const (
	// ofItsContract is a type of the catalog that goes with the endpoint's profile, or one of the partner's own.
	ofItsContract fit = iota
	// ofTheInstallation is a type that an operator has added.
	ofTheInstallation
	// ofAnotherVendor is a type of a catalog that goes with another profile.
	ofAnotherVendor
	unfit
)

// typeToTest returns the type with that name, or for an empty name the one that suits the endpoint best.
func (a *API) typeToTest(target *registry.Target, name string) (*catalog.EventType, error) {
	if name == "" {
		return a.fittestType(target), nil
	}
	if named := a.typeOf(target.PartnerID, name); named != nil {
		return named, nil
	}
	if name == catalog.TestType {
		return &catalog.EventType{Name: name}, nil
	}
	return nil, invalid("type: %.128q is not in the catalog", name)
}

func (a *API) fittestType(target *registry.Target) *catalog.EventType {
	type candidate struct {
		*catalog.EventType
		fit fit
		// examples is 0 or 1.
		examples int
	}
	var candidates []candidate
	for _, each := range a.catalogOf(target.PartnerID) {
		if suits := a.fitOf(target, each); suits != unfit {
			candidates = append(candidates, candidate{each, suits, min(len(each.Example), 1)})
		}
	}
	if len(candidates) == 0 {
		return &catalog.EventType{Name: catalog.TestType}
	}
	return slices.MinFunc(candidates, func(first, second candidate) int {
		return cmp.Or(cmp.Compare(first.fit, second.fit), cmp.Compare(second.examples, first.examples), strings.Compare(first.Name, second.Name))
	}).EventType
}

func (a *API) fitOf(target *registry.Target, eventType *catalog.EventType) fit {
	decision, _ := target.Wants(filter.OfType(eventType.Name)) // No filter is run, so none can fail.
	profileName, vendors := "", catalog.ProfilesOf(eventType.Name)
	if target.Contract != nil {
		profileName = target.Contract.Name
	}
	switch {
	case decision != filter.Wanted && decision != filter.UpToFilter:
		return unfit
	case slices.Contains(vendors, profileName), a.Registry.EventType(eventType.Name) == nil:
		return ofItsContract
	case vendors == nil:
		return ofTheInstallation
	// To a receiver that was written for one vendor, * means all of that vendor's types.
	case catalog.HasBuiltIn(profileName) && slices.Contains(target.Types, "*"):
		return unfit
	}
	return ofAnotherVendor
}
