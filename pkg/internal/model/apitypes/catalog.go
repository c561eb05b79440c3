package apitypes

import (
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// EventTypeView is an entry of the catalog.
type EventTypeView struct {
	Object string `json:"object" enum:"event_type"`
	catalog.EventType
}

// EventTypeFields is what can be set on creation and changed later.
type EventTypeFields struct {
	Description     Optional[string]           `json:"description,omitzero"`
	Includes        Optional[[]string]         `json:"includes,omitzero" doc:"Up to 32 further types that a subscription to this one gets."`
	DocumentPointer Optional[string]           `json:"document_pointer,omitzero"`
	Schema          Optional[jsontext.Value]   `json:"schema,omitzero" doc:"A JSON Schema that the data of each event must satisfy."`
	AvroSchemas     Optional[[]jsontext.Value] `json:"avro_schemas,omitzero" doc:"The Avro schemas that publishers use in single-object encoding."`
	Example         Optional[jsontext.Value]   `json:"example,omitzero"`
}

// NewEventType creates an event type.
type NewEventType struct {
	Name string `json:"name,omitzero" required:"true"`
	EventTypeFields
}

// ProfileView is a profile.
type ProfileView struct {
	Object  string `json:"object" enum:"profile"`
	BuiltIn bool   `json:"built_in"`
	profile.Definition
}
