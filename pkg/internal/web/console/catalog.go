package console

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// catalog is sorted by name. It is that of the partner, or without one the reader's own.
func (v *visit) catalog(partnerID string) ([]apitypes.EventTypeView, error) {
	types, err := getAll[apitypes.EventTypeView](v, v1("event_types").with("partner_id", partnerID))
	slices.SortFunc(types, func(first, second apitypes.EventTypeView) int { return strings.Compare(first.Name, second.Name) })
	return types, err
}

type catalogPage struct {
	Types    []apitypes.EventTypeView
	Contract *profile.Profile
	// Profiles lets an operator choose whose requests are shown.
	Profiles *field
}

// Request is the type's example under the page's profile.
func (p catalogPage) Request(eventType apitypes.EventTypeView) string {
	return exampleRequest(p.Contract, eventType)
}

func showCatalog(v *visit) (err error) {
	var page catalogPage
	if page.Types, err = v.catalog(""); err != nil {
		return err
	}
	if page.Contract, err = v.contract(v.query("profile")); err != nil {
		return err
	}
	if v.operator {
		choices, err := v.profileChoices()
		if err != nil {
			return err
		}
		page.Profiles = &field{Name: "profile", Label: "Examples for the profile", Kind: selectField, Choices: choose(choices, page.Contract.Name)}
	}
	return render(v, "catalog", "Event types", page)
}

func typeInputs(current apitypes.EventTypeView) []*field {
	return []*field{
		{Name: "description", Label: "Description", Kind: linesField, Value: current.Description, Hint: "Partners see it when they choose their types."},
		{Name: "includes", Label: "Includes", Kind: textField, Value: strings.Join(current.Includes, ", "), Hint: "Further types that a subscription to this one gets, with commas between several."},
		{Name: "document_pointer", Label: "Document pointer", Kind: textField, Value: current.DocumentPointer, Hint: "Where in the data the document's id is, such as /order/id."},
		{Name: "example", Label: "Example", Kind: linesField, Value: indent(current.Example), Hint: "A JSON object. It is also what a test event sends."},
		{Name: "schema", Label: "Schema", Kind: linesField, Value: indent(current.Schema), Hint: "A JSON Schema. Events that break it are refused."},
	}
}

func newTypeForm(v *visit) (*form, error) {
	name := &field{Name: "name", Label: "Name", Kind: textField, Required: true, Placeholder: "order.paid"}
	return &form{Title: "Add an event type", Groups: fields(append([]*field{name}, typeInputs(apitypes.EventTypeView{})...)...), Submit: "Add event type", Cancel: v.link("catalog")}, nil
}

func editTypeForm(v *visit) (*form, error) {
	current, err := get[apitypes.EventTypeView](v, v1("event_types", v.path("type")))
	return &form{
		Title: "Edit the event type", Facts: []fact{{"Name", current.Name}}, Groups: fields(typeInputs(current)...), Submit: "Save changes", Cancel: v.link("catalog"),
	}, err
}

func (v *visit) saveType(method string, route operation, message string) error {
	example, errExample := v.postedJSON("example")
	schema, errSchema := v.postedJSON("schema")
	if err := cmp.Or(errExample, errSchema); err != nil {
		return err
	}
	typed := apitypes.NewEventType{Name: v.posted("name"), EventTypeFields: apitypes.EventTypeFields{
		Description: apitypes.Given(v.posted("description")), DocumentPointer: apitypes.Given(v.posted("document_pointer")),
		Example: apitypes.Given(example), Schema: apitypes.Given(schema), Includes: apitypes.Given(entries(v.posted("includes"))),
	}}
	if _, err := send[nothing](v, method, route, typed); err != nil {
		return err
	}
	return v.done(v.link("catalog"), message)
}

func createType(v *visit) error {
	return v.saveType(http.MethodPost, v1("event_types"), "The event type is added.")
}

func updateType(v *visit) error {
	return v.saveType(http.MethodPatch, v1("event_types", v.path("type")), "The changes are saved.")
}

func deleteTypeForm(v *visit) (*form, error) {
	current, err := get[apitypes.EventTypeView](v, v1("event_types", v.path("type")))
	return &form{
		Title: "Remove this event type?", Facts: []fact{{"Name", current.Name}}, Submit: "Remove event type", Danger: true, Cancel: v.link("catalog"),
		Intro: "Its schemas, example and document pointer are lost. Endpoints that subscribe to it stay subscribed, but no longer get the types that it includes.",
	}, err
}

func deleteType(v *visit) error {
	if err := v.act(http.MethodDelete, v1("event_types", v.path("type"))); err != nil {
		return err
	}
	return v.done(v.link("catalog"), "The event type is removed.")
}
