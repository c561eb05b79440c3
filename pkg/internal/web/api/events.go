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
	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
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

func (a *API) addEventRoutes() {
	const all, check = "/v1/events", "/v1/events/check"
	handle(a, route{
		method: http.MethodPost, path: all, name: "publishEvents", summary: "Publish one event, or a batch",
		needs: writeEvents, status: http.StatusAccepted, maxBodyBytes: maxEventsBytes,
	}, a.publishEvents)
	handle(a, route{
		method: http.MethodPost, path: check, name: "checkEvents", summary: "List the events that would be refused, and publish none",
		needs: writeEvents, maxBodyBytes: maxEventsBytes,
	}, a.checkEvents)
	describeBody[either[publishedEvent, eventBatch]](a, all, "application/json")
	describeBody[either[publishedEvent, eventBatch]](a, check, "application/json")
}

// publishEvents checks every event before it publishes any.
func (a *API) publishEvents(ctx context.Context, who caller, input *publishInput) (*reply[apitypes.Accepted], error) {
	values, batched, err := splitBatch(input.RawBody)
	if err != nil {
		return nil, err
	}
	events := make([]event.Event, len(values))
	var result apitypes.Accepted
	// With one entry for each partner, a change of key_by meanwhile cannot split the batch between two keys.
	keyBy := map[string]event.KeyBy{}
	for index, value := range values {
		field := ""
		if batched {
			field = fmt.Sprintf("events.%d.", index)
		}
		events[index], err = a.readEvent(who, value, index)
		switch {
		case errors.Is(err, errOtherPartner):
			return nil, notFound("partner")
		case errors.Is(err, event.ErrTooLarge):
			return nil, tooLarge("%s%v", field, err)
		case err != nil:
			return nil, invalid("%s%v", field, err)
		}
		result.IDs = append(result.IDs, events[index].ID)
		keyBy[events[index].PartnerID] = a.Registry.KeyBy(events[index].PartnerID)
	}
	who.turn.Pause()
	return answer(result), a.Publisher.Publish(ctx, events, keyBy, intake.Traceparent([]byte(input.Traceparent)))
}

// checkEvents names every event that publishEvents would refuse, so that a file can be checked before any of it is published.
// It also warns of likely mistakes.
func (a *API) checkEvents(_ context.Context, who caller, input *rawInput) (*reply[apitypes.Checked], error) {
	values, _, err := splitBatch(input.RawBody)
	if err != nil {
		return nil, err
	}
	var result apitypes.Checked
	warnings := a.newEventWarnings(who)
	for index, value := range values {
		published, err := a.readEvent(who, value, index)
		switch {
		case errors.Is(err, errOtherPartner):
			return nil, problem(http.StatusNotFound, "not_found", "events.%d.%v", index, err)
		case err != nil:
			result.Refused = append(result.Refused, apitypes.RefusedEvent{Index: index, Message: err.Error()})
		default:
			warnings.checkRoute(index, &published)
		}
		warnings.checkMembers(index, value)
	}
	result.Warnings = warnings.found
	return answer(result), nil
}

var errOtherPartner = errors.New("partner_id: is not the partner of this key")

func (a *API) readEvent(who caller, value jsontext.Value, index int) (event.Event, error) {
	published := event.Event{ID: who.eventID(index), PartnerID: who.partnerID}
	err := published.ParseJSON(value)
	if err == nil && !who.sees(published.PartnerID) {
		err = errOtherPartner
	}
	if err == nil {
		err = a.Registry.EventType(published.Type).Complete(&published)
	}
	return published, err
}

// eventList notices a repeated member, which the decoder must allow for the sake of data, and which would drop the first list.
type eventList struct {
	values []jsontext.Value
	times  int
}

func (l *eventList) UnmarshalJSONFrom(decoder *jsontext.Decoder) error {
	l.times++
	if decoder.PeekKind() != '[' {
		return json.UnmarshalDecode(decoder, &l.values)
	}
	l.values = []jsontext.Value{}
	_, err := decoder.ReadToken()
	for err == nil && decoder.PeekKind() != ']' {
		var value jsontext.Value
		value, err = decoder.ReadValue()
		// One too many is enough for a refusal. Millions of tiny values would take twenty times the body's size.
		if len(l.values) <= maxBatchEvents {
			l.values = append(l.values, value.Clone())
		}
	}
	if err == nil {
		_, err = decoder.ReadToken()
	}
	return err
}

// batchError says what is wrong with a batch without the decoder's own words, which name its package and our types.
func batchError(err error) error {
	if syntactic, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fmt.Errorf("events: not valid JSON at byte %d: %w", syntactic.ByteOffset, syntactic.Err)
	}
	return errors.New("events: must be one list of events")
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
		Events eventList      `json:"events"`
		Type   jsontext.Value `json:"type"`
	}
	err = json.Unmarshal(body, &outline, decode.Verbatim)
	switch {
	case outline.Events.values == nil || outline.Type != nil:
		// Whatever is wrong with it, the event's parser says best.
		return []jsontext.Value{body}, false, nil
	case err != nil:
		return nil, false, invalid("%v", batchError(err))
	case outline.Events.times > 1:
		return nil, false, invalid("events: is given twice")
	case len(outline.Events.values) == 0 || len(outline.Events.values) > maxBatchEvents:
		return nil, false, invalid("events: must have 1 to %d events", maxBatchEvents)
	}
	return outline.Events.values, true, nil
}
