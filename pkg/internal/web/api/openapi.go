package api

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"

	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// serveDocument needs no key. A key makes the document's webhooks those of its holder.
func (a *API) serveDocument(writer http.ResponseWriter, request *http.Request) {
	if request.Header.Get("Authorization") != "" && a.serveOwnDocument(writer, request) {
		return
	}
	a.Throttle.Damp(request, "")
	// Without Redis, the catalog as last seen will do.
	_ = a.Registry.Sync(request.Context())
	contract := profile.BuiltIn()[cmp.Or(request.URL.Query().Get("profile"), profile.Default)]
	if contract == nil {
		notFound("built-in profile; any other needs a key").write(writer, request)
		return
	}
	encoded, err := a.publicDocument(contract)
	a.writeDocument(writer, request, encoded, err)
}

// serveOwnDocument counts against the partner's limits, since no cache could hold every partner's document.
// It returns false, and has written nothing, if the key gives no access to webhooks.
func (a *API) serveOwnDocument(writer http.ResponseWriter, request *http.Request) bool {
	current := a.newAdmission(route{needs: readWebhooks}, request, writer)
	defer current.close()
	if _, err := a.authorize(request.Context(), bearerKey(request), current.route); err != nil {
		return false
	}
	if err := current.check(); err != nil {
		current.refuse(err)
		return true
	}
	current.answer(func(request *http.Request, writer http.ResponseWriter) {
		encoded, err := a.documentOf(current.who, request.URL.Query().Get("profile"))
		a.writeDocument(writer, request, encoded, err)
	})
	return true
}

func (a *API) documentOf(who caller, profileName string) ([]byte, error) {
	if partner := a.Registry.Partner(who.partnerID); partner != nil {
		profileName = cmp.Or(profileName, partner.Profile)
	}
	profileName = cmp.Or(profileName, profile.Default)
	contract := cmp.Or(profile.BuiltIn()[profileName], a.findProfile(who, profileName))
	if contract == nil {
		return nil, notFound("profile")
	}
	return encodeDocument(a.routes.OpenAPI(), contract, a.catalogOf(who.partnerID))
}

func (a *API) writeDocument(writer http.ResponseWriter, request *http.Request, encoded []byte, err error) {
	if err != nil {
		a.explain(err).write(writer, request)
		return
	}
	writer.Header().Set("Content-Type", "application/json")
	_, _ = writer.Write(encoded)
}

// publicCatalog has the types that every partner may have. Otherwise one would see the rest by leaving out its key.
func (a *API) publicCatalog() []*catalog.EventType {
	eventTypes := a.Registry.EventTypes()
	for _, partner := range a.Registry.Partners() {
		if partner.AllowedTypes != nil && len(eventTypes) > 0 {
			allowed := a.Registry.Allowed(partner.ID)
			eventTypes = slices.DeleteFunc(eventTypes, func(each *catalog.EventType) bool { return !allowed.Has(each.Name) })
		}
	}
	slices.SortFunc(eventTypes, func(first, second *catalog.EventType) int { return strings.Compare(first.Name, second.Name) })
	return eventTypes
}

// documentCache has the public documents as last made. Anyone may ask for them, and making one takes milliseconds.
type documentCache struct {
	mutex sync.Mutex
	// version is that of the registry in which eventTypes were last found.
	version    int64
	eventTypes []*catalog.EventType
	// encoded is by the name of a built-in profile.
	encoded map[string][]byte
}

func (a *API) publicDocument(contract *profile.Profile) ([]byte, error) {
	cache := &a.document
	cache.mutex.Lock()
	defer cache.mutex.Unlock()
	if version := a.Registry.Version(); cache.encoded == nil || cache.version != version {
		eventTypes := a.publicCatalog()
		// The registry replaces a type that changes, so the pointers tell.
		if cache.encoded == nil || !slices.Equal(cache.eventTypes, eventTypes) {
			cache.encoded = map[string][]byte{}
		}
		cache.version, cache.eventTypes = version, eventTypes
	}
	if cache.encoded[contract.Name] == nil {
		encoded, err := encodeDocument(a.routes.OpenAPI(), contract, cache.eventTypes)
		if err != nil {
			return nil, err
		}
		cache.encoded[contract.Name] = encoded
	}
	return cache.encoded[contract.Name], nil
}

// encodeDocument adds the types, as OpenAPI's webhooks, to the document that comes from the code.
func encodeDocument(routes *huma.OpenAPI, contract *profile.Profile, eventTypes []*catalog.EventType) ([]byte, error) {
	document := *routes
	document.Webhooks = map[string]*huma.PathItem{}
	for _, eventType := range eventTypes {
		described, err := describeWebhook(contract, eventType)
		if err != nil {
			return nil, err
		}
		document.Webhooks[eventType.Name] = &huma.PathItem{Post: described}
	}
	// huma's types marshal themselves through encoding/json.
	encoded, err := json.MarshalIndent(&document, "", "  ")
	return append(encoded, '\n'), err
}

func describeWebhook(contract *profile.Profile, eventType *catalog.EventType) (*huma.Operation, error) {
	var keywords map[string]json.RawMessage
	if err := json.Unmarshal(contract.BodySchema(eventType.Name, eventType.Schema), &keywords); err != nil {
		return nil, err
	}
	example := contract.Example(eventType.Name, eventType.Example)
	body := &huma.MediaType{Schema: &huma.Schema{Extensions: map[string]any{}}}
	for keyword, value := range keywords {
		// As an extension it is written as it came, whatever keywords huma's own type lacks.
		body.Schema.Extensions[keyword] = value
	}
	// Without an example of the data, the body's might break the type's own schema.
	if len(eventType.Example) > 0 || len(eventType.Schema) == 0 {
		body.Example = json.RawMessage(example.Body)
	}
	operation := &huma.Operation{
		Summary: eventType.Name, Description: eventType.Description,
		RequestBody: &huma.RequestBody{
			Description: "The whole body, under the profile " + contract.Name + ".", Required: true,
			Content: map[string]*huma.MediaType{"application/json": body},
		},
		Responses: map[string]*huma.Response{"2XX": {Description: "The delivery has succeeded."}},
	}
	for _, header := range example.Headers {
		operation.Parameters = append(operation.Parameters, &huma.Param{
			Name: header.Name, In: "header", Required: true, Description: header.Template, Example: header.Value, Schema: &huma.Schema{Type: huma.TypeString},
		})
	}
	return operation, nil
}
