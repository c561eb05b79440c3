// Package misspelling finds the members of an event that Waybill ignores although their publisher probably meant a field.
package misspelling

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

// These bound the work and the findings for one event.
const (
	maxOtherMembers = 32
	maxNameBytes    = 40
	maxFindings     = 4
)

var fields = []string{"id", "type", "partner_id", "document_id", "occurred_at", "correlation_id", "attributes", "data"}

// synonyms are what other systems call the fields.
var synonyms = map[string][]string{
	"id":             {"event_id", "message_id"},
	"type":           {"event_type", "event"},
	"partner_id":     {"partner", "tenant", "tenant_id"},
	"document_id":    {"document", "doc_id", "subject"},
	"occurred_at":    {"occurred", "occurred_on", "time", "timestamp"},
	"correlation_id": {"correlation"},
	"attributes":     {"attrs"},
	"data":           {"payload", "body"},
}

// Finding is one ignored member.
type Finding struct {
	Message string
	// Suggestion is the field that was probably meant. It is empty if the name is not what is wrong.
	Suggestion string
}

type member struct {
	name  string
	value jsontext.Value
}

// Find looks at the JSON of one event, which need not be valid. A publisher may add members of its own,
// so one is reported only if it resembles a field that the event does not have.
func Find(encoded []byte) (findings []Finding) {
	given, others := readMembers(encoded)
	namesPartner := slices.ContainsFunc(others, func(other member) bool { return text.SameName(other.name, "partner_id") })
	// The API then makes up an id, and takes none in another style.
	whole := slices.Contains(given, "type") && slices.Contains(given, "data") && (slices.Contains(given, "partner_id") || !namesPartner)
	var unknown []string
	for _, other := range others {
		index := slices.IndexFunc(fields, func(field string) bool { return text.SameName(other.name, field) })
		if index < 0 || fields[index] == "id" && whole && !slices.Contains(given, "id") {
			unknown = append(unknown, other.name)
			continue
		}
		field := fields[index]
		if slices.Contains(given, field) {
			findings = append(findings, Finding{Message: fmt.Sprintf("the member %q is ignored, because the event already has %s", other.name, field)})
		} else if !fits(field, other.value) {
			// The cause is left out, since it quotes the value, and equal messages are counted as one.
			findings = append(findings, Finding{Message: fmt.Sprintf("the member %q is ignored, because its value is not valid for %s", other.name, field)})
		}
		given = append(given, field)
	}
	for _, name := range unknown {
		if field := resembled(name); field != "" && !slices.Contains(given, field) {
			findings = append(findings, Finding{Message: fmt.Sprintf("the member %q is ignored", name), Suggestion: field})
		}
	}
	return findings[:min(len(findings), maxFindings)]
}

// readMembers returns the fields that are there under their exact names, and the other members that have a value.
// It returns nothing for broken JSON, or for a CloudEvent, which has other names and ignores none.
func readMembers(encoded []byte) (exact []string, others []member) {
	if jsontext.Value(encoded).Kind() != '{' {
		return nil, nil
	}
	decoder := jsontext.NewDecoder(bytes.NewBuffer(encoded), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	_, _ = decoder.ReadToken() // It is the brace.
	for decoder.PeekKind() != '}' {
		token, err := decoder.ReadToken()
		if err != nil {
			return nil, nil
		}
		name := token.String()
		value, err := decoder.ReadValue()
		switch {
		case err != nil, name == "specversion" && value.Kind() != 'n':
			return nil, nil
		case slices.Contains(exact, name):
		case slices.Contains(fields, name):
			exact = append(exact, name)
		case value.Kind() == 'n', string(value) == `""`:
		case len(others) < maxOtherMembers && len(name) <= maxNameBytes:
			end := int(decoder.InputOffset())
			others = append(others, member{name, encoded[end-len(value) : end]})
		}
	}
	return exact, others
}

// fits asks the event's own parser whether a field can have the value.
func fits(field string, value jsontext.Value) bool {
	trial := event.Event{ID: "-", Type: "-", PartnerID: "-", Data: []byte("{}")}
	return trial.ParseJSON(fmt.Appendf(nil, `{%q:%s}`, field, []byte(value))) == nil
}

func resembled(name string) string {
	for _, field := range fields {
		if slices.ContainsFunc(synonyms[field], func(synonym string) bool { return text.SameName(name, synonym) }) {
			return field
		}
	}
	return text.Nearest(name, slices.Values(fields))
}
