package api

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"

	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
)

// documentCache has the OpenAPI document as last made. Anyone may ask for it, and making it takes milliseconds.
type documentCache struct {
	mutex      sync.Mutex
	eventTypes []*catalog.EventType
	encoded    []byte
}

func (a *API) serveDocument(writer http.ResponseWriter, request *http.Request) {
	a.Throttle.Damp(request, "")
	// Without Redis, the catalog as last seen will do.
	_ = a.Registry.Sync(request.Context())
	encoded, err := a.document.get(a.routes.OpenAPI(), a.Registry.EventTypes())
	if err != nil {
		a.explain(err).write(writer, request)
		return
	}
	writer.Header().Set("Content-Type", "application/json")
	_, _ = writer.Write(encoded)
}

// get adds the shared catalog, as OpenAPI's webhooks, to the document that comes from the code.
func (c *documentCache) get(routes *huma.OpenAPI, eventTypes []*catalog.EventType) ([]byte, error) {
	eventTypes = slices.SortedFunc(slices.Values(eventTypes), func(first, second *catalog.EventType) int { return strings.Compare(first.Name, second.Name) })
	c.mutex.Lock()
	defer c.mutex.Unlock()
	// The registry replaces a type that changes, so the pointers tell.
	if c.encoded != nil && slices.Equal(c.eventTypes, eventTypes) {
		return c.encoded, nil
	}
	document := *routes
	document.Webhooks = map[string]*huma.PathItem{}
	for _, eventType := range eventTypes {
		document.Webhooks[eventType.Name] = describeEventType(eventType)
	}
	// huma's types marshal themselves through encoding/json.
	encoded, err := json.MarshalIndent(&document, "", "  ")
	if err != nil {
		return nil, err
	}
	encoded = append(encoded, '\n')
	c.eventTypes, c.encoded = eventTypes, encoded
	return c.encoded, nil
}

func describeEventType(eventType *catalog.EventType) *huma.PathItem {
	data := &huma.MediaType{Schema: &huma.Schema{Type: huma.TypeObject}}
	if len(eventType.Schema) > 0 {
		// As an extension it is written as it came, whatever keywords huma's own type lacks.
		data.Schema.Extensions = map[string]any{"allOf": []json.RawMessage{json.RawMessage(eventType.Schema)}}
	}
	if len(eventType.Example) > 0 {
		data.Example = json.RawMessage(eventType.Example)
	}
	return &huma.PathItem{Post: &huma.Operation{
		Summary: eventType.Name, Description: eventType.Description,
		RequestBody: &huma.RequestBody{
			Description: "The event's data. The endpoint's profile says what goes around it.",
			Content:     map[string]*huma.MediaType{"application/json": data},
		},
		Responses: map[string]*huma.Response{"2XX": {Description: "The delivery has succeeded."}},
	}}
}
