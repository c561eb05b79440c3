package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

func viewEventType(eventType *catalog.EventType) apitypes.EventTypeView {
	return apitypes.EventTypeView{Object: "event_type", EventType: *eventType}
}

// viewEventTypeFor leaves out of includes the names that the partner may not have.
func (a *API) viewEventTypeFor(partnerID string) func(*catalog.EventType) apitypes.EventTypeView {
	allowed := a.Registry.Allowed(partnerID)
	return func(eventType *catalog.EventType) apitypes.EventTypeView {
		view := viewEventType(eventType)
		view.Includes = slices.DeleteFunc(slices.Clone(view.Includes), func(name string) bool { return !allowed.Has(name) })
		return view
	}
}

type eventTypePatch struct {
	Name string `path:"name"`
	Body apitypes.EventTypeFields
}

func (a *API) addCatalogRoutes() {
	const all, one = "/v1/event_types", "/v1/event_types/{name}"
	handle(a, route{method: http.MethodPost, path: all, name: "createEventType", summary: "Add an event type", needs: operatorOnly, status: http.StatusCreated}, a.createEventType)
	handle(a, route{method: http.MethodGet, path: all, name: "listEventTypes", summary: "List the catalog", needs: readWebhooks}, a.listEventTypes)
	handle(a, route{method: http.MethodGet, path: one, name: "getEventType", summary: "Read an event type", needs: readWebhooks}, a.getEventType)
	handle(a, route{method: http.MethodPatch, path: one, name: "updateEventType", summary: "Change an event type", needs: operatorOnly}, a.updateEventType)
	handle(a, route{method: http.MethodDelete, path: one, name: "deleteEventType", summary: "Remove an event type; its subscribers stay subscribed", needs: operatorOnly}, a.deleteEventType)
}

func (a *API) createEventType(ctx context.Context, who caller, input *struct{ Body apitypes.NewEventType }) (*reply[apitypes.EventTypeView], error) {
	eventType := catalog.EventType{Name: input.Body.Name, CreatedAt: now()}
	if err := addressable("name", eventType.Name); err != nil {
		return nil, err
	}
	err := a.update(ctx, who, func(change *registry.Change) error {
		if a.Registry.EventType(eventType.Name) != nil {
			return conflict("name: the event type %s exists", eventType.Name)
		}
		return a.putEventType(change, &eventType, input.Body.EventTypeFields)
	})
	return answer(viewEventType(&eventType)), err
}

func (a *API) listEventTypes(_ context.Context, who caller, input *PartnerPaging) (*reply[apitypes.List[apitypes.EventTypeView]], error) {
	partnerID := cmp.Or(input.PartnerID, who.partnerID)
	if !who.sees(partnerID) {
		return nil, notFound("partner")
	}
	place := func(eventType *catalog.EventType) string { return placeByAge(eventType.CreatedAt, eventType.Name) }
	return page(input.Paging, "event_type", a.catalogOf(partnerID), place, infallible(a.viewEventTypeFor(partnerID)))
}

func (a *API) getEventType(_ context.Context, who caller, input *byName) (*reply[apitypes.EventTypeView], error) {
	eventType := a.typeOf(who.partnerID, input.Name)
	if eventType == nil {
		return nil, notFound("event type")
	}
	return answer(a.viewEventTypeFor(who.partnerID)(eventType)), nil
}

func (a *API) updateEventType(ctx context.Context, who caller, input *eventTypePatch) (*reply[apitypes.EventTypeView], error) {
	var eventType catalog.EventType
	err := a.update(ctx, who, func(change *registry.Change) error {
		stored := a.Registry.EventType(input.Name)
		if stored == nil {
			return notFound("event type")
		}
		eventType = *stored
		return a.putEventType(change, &eventType, input.Body)
	})
	return answer(viewEventType(&eventType)), err
}

func (a *API) deleteEventType(ctx context.Context, who caller, input *byName) (*noContent, error) {
	return nil, a.update(ctx, who, func(change *registry.Change) error {
		if a.Registry.EventType(input.Name) == nil {
			return notFound("event type")
		}
		change.RemoveEventType(input.Name)
		return nil
	})
}

func (a *API) putEventType(change *registry.Change, eventType *catalog.EventType, fields apitypes.EventTypeFields) error {
	fields.Description.ApplyTo(&eventType.Description)
	fields.Includes.ApplyTo(&eventType.Includes)
	if len(eventType.Includes) == 0 {
		eventType.Includes = nil
	}
	fields.DocumentPointer.ApplyTo(&eventType.DocumentPointer)
	fields.Schema.ApplyTo(&eventType.Schema)
	fields.AvroSchemas.ApplyTo(&eventType.AvroSchemas)
	fields.Example.ApplyTo(&eventType.Example)
	for _, value := range []*jsontext.Value{&eventType.Schema, &eventType.Example} {
		if value.Kind() == 'n' {
			*value = nil
		}
	}
	if err := eventType.Validate(); err != nil {
		return invalid("%v", err)
	}
	if err := eventType.CheckFingerprints(a.Registry.EventTypes()); err != nil {
		return conflict("%v", err)
	}
	change.PutEventType(*eventType)
	return nil
}

// typeOf looks in the shared catalog and then in the partner's own. A type that the partner may not have is in neither.
func (a *API) typeOf(partnerID, name string) *catalog.EventType {
	if !a.Registry.Allowed(partnerID).Has(name) {
		return nil
	}
	if shared := a.Registry.EventType(name); shared != nil {
		return shared
	}
	if partner := a.Registry.Partner(partnerID); partner != nil && slices.Contains(partner.OwnTypes, name) {
		return &catalog.EventType{Name: name}
	}
	return nil
}

// catalogOf is the shared catalog and the partner's own, as far as the partner may have them, in no order.
func (a *API) catalogOf(partnerID string) []*catalog.EventType {
	known := a.Registry.EventTypes()
	if partner := a.Registry.Partner(partnerID); partner != nil {
		for _, name := range partner.OwnTypes {
			if a.Registry.EventType(name) == nil {
				known = append(known, &catalog.EventType{Name: name})
			}
		}
	}
	allowed := a.Registry.Allowed(partnerID)
	return slices.DeleteFunc(known, func(each *catalog.EventType) bool { return !allowed.Has(each.Name) })
}
