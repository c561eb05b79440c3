package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/intake"
	"github.com/waybill-hq/waybill/pkg/internal/text"
)

const (
	maxBatchEvents = 1000
	maxEventsBytes = 16 << 20
)

// publishedEvent and publication describe the body in the OpenAPI document. Package event parses it.
type publishedEvent struct {
	_             struct{}          `additionalProperties:"true"`
	ID            string            `json:"id,omitzero" doc:"Unique per partner. Waybill makes one up if it is left out."`
	Type          string            `json:"type" pattern:"^[A-Za-z0-9._@-]{1,128}$"`
	PartnerID     string            `json:"partner_id,omitzero" pattern:"^[A-Za-z0-9._:-]{1,128}$" doc:"Required with an operator's key."`
	DocumentID    string            `json:"document_id,omitzero"`
	OccurredAt    time.Time         `json:"occurred_at,omitzero"`
	CorrelationID string            `json:"correlation_id,omitzero"`
	Attributes    map[string]string `json:"attributes,omitzero"`
	Data          anyObject         `json:"data"`
}

type eventBatch struct {
	Events []publishedEvent `json:"events" minItems:"1" maxItems:"1000" nullable:"false"`
}

type publishInput struct {
	Traceparent string `header:"traceparent"`
	RawBody     []byte `contentType:"application/json"`
}

type accepted struct {
	IDs []string `json:"ids"`
}

func (a *API) addEventRoutes() {
	const all = "/v1/events"
	handle(a, route{
		method: http.MethodPost, path: all, name: "publishEvents", summary: "Publish one event, or a batch",
		needs: writeEvents, status: http.StatusAccepted, maxBodyBytes: maxEventsBytes,
	}, a.publishEvents)
	describeBody[either[publishedEvent, eventBatch]](a, all, "application/json")
}

// publishEvents checks every event before it publishes any.
func (a *API) publishEvents(ctx context.Context, who caller, input *publishInput) (*reply[accepted], error) {
	values, batched, err := splitBatch(input.RawBody)
	if err != nil {
		return nil, err
	}
	events := make([]event.Event, len(values))
	var result accepted
	for index, value := range values {
		published, field := &events[index], ""
		if batched {
			field = fmt.Sprintf("events.%d.", index)
		}
		published.ID, published.PartnerID = ids.New("evt"), who.partnerID
		if err = published.ParseJSON(value); err == nil {
			err = a.Registry.EventType(published.Type).Complete(published)
		}
		switch {
		case errors.Is(err, event.ErrTooLarge):
			return nil, tooLarge("%s%v", field, err)
		case err != nil:
			return nil, invalid("%s%v", field, err)
		case !who.sees(published.PartnerID):
			return nil, notFound("partner")
		}
		result.IDs = append(result.IDs, published.ID)
	}
	return answer(result), a.Publisher.Publish(ctx, events, intake.Traceparent([]byte(input.Traceparent)))
}

func splitBatch(body []byte) (_ []jsontext.Value, batched bool, _ error) {
	body, err := text.Decode(body)
	if err != nil {
		return nil, false, invalid("%v", err)
	}
	if jsontext.Value(body).Kind() == '[' {
		return nil, false, invalid(`the body is a list; send a batch as {"events": [...]}`)
	}
	var outline struct {
		Events []jsontext.Value `json:"events"`
		Type   jsontext.Value   `json:"type"`
	}
	err = json.Unmarshal(body, &outline, verbatim)
	switch {
	case outline.Events == nil || outline.Type != nil:
		// Whatever is wrong with it, the event's parser says best.
		return []jsontext.Value{body}, false, nil
	case err != nil:
		return nil, false, invalid("events: %v", err)
	case len(outline.Events) == 0 || len(outline.Events) > maxBatchEvents:
		return nil, false, invalid("events: must have 1 to %d events", maxBatchEvents)
	}
	return outline.Events, true, nil
}
