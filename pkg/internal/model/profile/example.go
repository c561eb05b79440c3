package profile

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Example is a request as the profile would send it, with made-up ids, times and secret.
type Example struct {
	// Headers are the profile's own, by name.
	Headers []ExampleHeader
	Body    jsontext.Value
}

// ExampleHeader is one header of an Example.
type ExampleHeader struct {
	Name, Value string
	// Template is the value as the profile writes it, with its placeholders.
	Template string
}

// SampleAttributes gives a made-up event the attributes that the profile would otherwise send as 0.
func (p *Profile) SampleAttributes() map[string]string {
	if len(p.numberAttributes) == 0 {
		return nil
	}
	attributes := map[string]string{}
	for _, name := range p.numberAttributes {
		attributes[name] = "1"
	}
	return attributes
}

// Example is always the same for the same type and data. Empty data stands for {}.
func (p *Profile) Example(eventType string, data jsontext.Value) Example {
	values := p.sampleValues(eventType, data)
	example := Example{Body: p.Body(values)}
	signatures := p.signer.signatures(values, example.Body, []Key{{hmac: []byte("example")}})
	for _, name := range slices.Sorted(maps.Keys(p.Headers)) {
		pieces, _ := compileTemplate(string(p.Headers[name]), "signatures") // Compile has checked it.
		var value []byte
		for _, piece := range pieces {
			if piece.name == "signatures" {
				value = append(value, signatures...)
			} else {
				value = piece.appendForHeader(value, values)
			}
		}
		example.Headers = append(example.Headers, ExampleHeader{Name: name, Value: string(value), Template: string(p.Headers[name])})
	}
	return example
}

func (p *Profile) sampleValues(eventType string, data jsontext.Value) *Values {
	compact := jsontext.Value(cmp.Or(string(data), "{}"))
	_ = compact.Compact() // The catalog has checked it.
	moment, eventID := time.Date(2026, time.March, 2, 8, 15, 0, 0, time.UTC), ids.Derive("evt", eventType)
	endpoint, _ := ids.ParseEndpoint(ids.Derive("whk", "example")) // That is the form which it reads.
	return &Values{Attempt: 1, Time: moment, PlannerID: "planner-1", Delivery: &delivery.Delivery{
		ID: ids.DeliveryOf(endpoint, eventID), Endpoint: endpoint, CreatedAt: moment, Event: event.Event{
			ID: eventID, Type: eventType, PartnerID: "acme", DocumentID: "SO-1", OccurredAt: moment, CorrelationID: eventID,
			Attributes: p.SampleAttributes(), Data: compact,
		},
	}}
}
