package api

import (
	"context"
	"net/http"
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
)

// LetterQuery narrows the dead letters. The period is that of their dead-lettering.
type LetterQuery struct {
	PartnerID  string `query:"partner_id"`
	EndpointID string `query:"endpoint_id"`
	Reason     string `query:"reason" enum:"invalid_event,rejected,exhausted,expired"`
	Type       string `query:"type"`
	PeriodQuery
}

type lettersInput struct {
	Paging
	LetterQuery
	DeliveryID string `query:"delivery_id"`
	Order      string `query:"order" enum:"newest,oldest" default:"newest"`
	Content    bool   `query:"content" doc:"Adds each letter's event or record. A page then ends at 8 MiB of them."`
}

func (a *API) addDeadLetterRoutes() {
	const all = "/v1/dead_letters"
	handle(a, route{method: http.MethodGet, path: all, name: "listDeadLetters", summary: "List dead letters", needs: operatorOnly, needsHistory: recentHistory}, a.listDeadLetters)
	handle(a, route{
		method: http.MethodPost, path: all + "/replay", name: "replayDeadLetters", summary: "Send again the failed deliveries that match",
		needs: operatorOnly, status: http.StatusAccepted, needsHistory: currentHistory,
	}, a.replayDeadLetters)
	handle(a, route{method: http.MethodPost, path: all + "/replay/check", name: "checkDeadLetterReplay", summary: "Count what such a replay would send", needs: operatorOnly, needsHistory: currentHistory}, a.checkLetterReplay)
	handle(a, route{
		method: http.MethodGet, path: all + "/groups", name: "groupDeadLetters", summary: "Count the deliveries that are still failed, by endpoint and cause",
		needs: operatorOnly, needsHistory: recentHistory,
	}, a.groupDeadLetters)
	handle(a, route{method: http.MethodGet, path: all + "/{id}", name: "getDeadLetter", summary: "Read a dead letter with its content", needs: operatorOnly, needsHistory: recentHistory}, a.getDeadLetter)
}

func (a *API) listDeadLetters(ctx context.Context, _ caller, input *lettersInput) (*reply[apitypes.List[apitypes.DeadLetterView]], error) {
	kind, walk := "dead_letter", a.History().Store.DeadLetters
	if input.Order == "oldest" {
		kind, walk = "oldest_dead_letter", a.History().Store.OldestDeadLetters
	}
	place, err := input.place(kind)
	if err != nil {
		return nil, err
	}
	fits := func(wanted, value string) bool { return wanted == "" || wanted == value }
	deliveryIDs := a.storedDeliveryIDs([]string{input.DeliveryID})
	letters, next, err := walk(input.period(), place, input.Limit, func(letter *history.DeadLetter) bool {
		return fits(input.PartnerID, letter.PartnerID) && fits(input.EndpointID, letter.EndpointID) && fits(input.Reason, letter.Reason) &&
			fits(input.Type, letter.Type) && (input.DeliveryID == "" || slices.Contains(deliveryIDs, letter.DeliveryID))
	})
	if err != nil {
		return nil, err
	}
	result, reader, bytes := apitypes.List[apitypes.DeadLetterView]{Object: "list"}, a.readLetters(), 0
	for index, letter := range letters {
		if bytes >= maxPageBytes {
			next = letters[index-1].Place()
			break
		}
		view, err := a.viewLetter(&letter)
		var source *kgo.Record
		if err == nil && input.Content {
			source, err = reader.read(ctx, letter.Partition, letter.Offset)
		}
		if err != nil {
			return nil, err
		}
		if source != nil {
			addContent(&view, source)
			bytes += len(source.Key) + len(source.Value)
			for _, header := range source.Headers {
				bytes += len(header.Key) + len(header.Value)
			}
		}
		result.Data = append(result.Data, view)
	}
	result.HasMore = next != ""
	if result.HasMore {
		result.NextCursor = encodeCursor(kind, next)
	}
	return answer(result), nil
}

func (a *API) viewLetter(letter *history.DeadLetter) (view apitypes.DeadLetterView, err error) {
	view = apitypes.DeadLetterView{
		ID: letterID(letter.Partition, letter.Offset), Object: "dead_letter", Reason: letter.Reason, Detail: letter.Detail, Source: letter.Source, CreatedAt: letter.At.UTC(),
		PartnerID: apitypes.NullString(letter.PartnerID), EndpointID: apitypes.NullString(letter.EndpointID), DeliveryID: apitypes.NullString(letter.DeliveryID),
		EventID: apitypes.NullString(letter.EventID), Type: apitypes.NullString(letter.Type), DocumentID: apitypes.NullString(letter.DocumentID),
	}
	if endpoint, unknown := ids.ParseEndpoint(letter.EndpointID); unknown == nil {
		var row *history.Row
		row, err = a.History().Store.Delivery(endpoint, ids.DeliveryOf(endpoint, letter.EventID))
		if row != nil {
			view.DeliveryStatus = row.Status
			view.Replayed, err = a.writtenSince(letter, row)
		}
	}
	return view, err
}

// writtenSince says whether a dead letter's delivery has a later record. The offset in a letter from before a move is the former cluster's.
func (a *API) writtenSince(letter *history.DeadLetter, row *history.Row) (bool, error) {
	if move := a.Registry.Move(); move == nil || letter.At.After(move.At) {
		return row.Latest > letter.SourceOffset(), nil
	}
	written, err := a.History().Store.WrittenAt(row)
	return written > letter.At.UnixMilli() || row.Latest != row.Offset && row.Status != delivery.StatusFailed, err
}
