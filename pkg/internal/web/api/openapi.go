package api

import (
	"encoding/json"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
)

// serveDocument adds the shared catalog, as OpenAPI's webhooks, to the document that comes from the code.
func (a *API) serveDocument(writer http.ResponseWriter, request *http.Request) {
	// Without Redis, the catalog as last seen will do.
	_ = a.Registry.Sync(request.Context())
	document := *a.routes.OpenAPI()
	document.Webhooks = map[string]*huma.PathItem{}
	for _, eventType := range a.Registry.EventTypes() {
		document.Webhooks[eventType.Name] = describeEventType(eventType)
	}
	// huma's types marshal themselves through encoding/json.
	encoded, err := json.MarshalIndent(&document, "", "  ")
	if err != nil {
		a.explain(err).write(writer, request)
		return
	}
	writer.Header().Set("Content-Type", "application/json")
	_, _ = writer.Write(append(encoded, '\n'))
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
