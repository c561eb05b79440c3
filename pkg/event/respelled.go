package event

import (
	"fmt"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

// respelledMembers has the values of members that name a field in another style, such as documentId or OccurredAt,
// by the field's place in envelopeMembers. They wait here until the whole object is read, because the exact name wins wherever it stands.
type respelledMembers [len(envelopeMembers)]jsontext.Value

// note keeps the first value that is not empty for each field, and says whether it kept this one.
func (r *respelledMembers) note(name string, value jsontext.Value) bool {
	if value.Kind() == 'n' || string(value) == `""` {
		return false
	}
	for index, field := range envelopeMembers {
		if r[index] == nil && text.SameName(name, field) {
			r[index] = value
			return true
		}
	}
	return false
}

// applyTo sets the fields whose bit in exact is clear. A publisher may mean something else by such a member, so it must
// never be the reason why an event is refused: a value that does not fit is ignored, unless the event is incomplete without it.
func (r *respelledMembers) applyTo(e *Event, exact uint) error {
	// Where the exact names make a whole event, an ID beside them may be that of an order. Taken
	// for the event's own in place of a made-up one, it would have the order's later events dropped as repeats.
	hasData := exact&(1<<slices.Index(envelopeMembers[:], "data")) != 0 || !e.lacks("data")
	keepsID := hasData && !e.lacks("id") && !e.lacks("type") && !e.lacks("partner_id")
	for index, value := range r {
		field := envelopeMembers[index]
		if value == nil || exact&(1<<index) != 0 || e.keepsDefault(field) || field == "id" && keepsID {
			continue
		}
		err := e.setIfValid(field, value)
		if err != nil && e.lacks(field) {
			return err
		}
	}
	return nil
}

// keepsDefault is true of a partner that an API key has decided, since the event would be refused with any other,
// and of data that the caller has already found under its exact name.
func (e *Event) keepsDefault(field string) bool {
	return (field == "partner_id" || field == "data") && !e.lacks(field)
}

// lacks says whether a field is required and still empty.
func (e *Event) lacks(field string) bool {
	switch field {
	case "id":
		return e.ID == ""
	case "type":
		return e.Type == ""
	case "partner_id":
		return e.PartnerID == ""
	case "data":
		return len(e.Data) == 0
	}
	return false
}

// setIfValid leaves the event as it is if it returns an error.
func (e *Event) setIfValid(field string, value jsontext.Value) (err error) {
	if field == "data" {
		e.Data, err = compactData(value)
		return err
	}
	// The value is tried on an event that has no other fault.
	trial := Event{ID: "-", Type: "-", PartnerID: "-"}
	if err := trial.setMember(field, value); err != nil {
		return fmt.Errorf("%s: %w", field, err)
	}
	if err := trial.validateEnvelope(); err != nil {
		return err
	}
	return e.setMember(field, value)
}
