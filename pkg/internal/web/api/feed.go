package api

import (
	"context"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	maxFeedWait = 30 * time.Second
	// statusRecheck is how often a long poll looks whether its endpoint has become active, which the history does not tell.
	statusRecheck = time.Second
)

type feedInput struct {
	ID string `path:"id"`
	Paging
	Type       string    `query:"type"`
	DocumentID string    `query:"document_id"`
	Since      time.Time `query:"since"`
	Wait       string    `query:"wait" doc:"How long to wait if there is nothing new: seconds, or a string such as 500ms. At most 30s."`
}

// readFeed follows the endpoint's one partition, and its cursor is the next offset to read. So it can neither skip nor reorder.
func (a *API) readFeed(ctx context.Context, who caller, input *feedInput) (*reply[apitypes.List[apitypes.DeliveryView]], error) {
	target, err := a.liveEndpoint(who, input.ID)
	if err != nil {
		return nil, err
	}
	if target.Problem != nil {
		return nil, conflict("the feed cannot be read, because %v", target.Problem)
	}
	cursors := a.cursorsOf("feed", target)
	query, wait, err := a.feedQuery(target, cursors, input)
	if err != nil {
		return nil, err
	}
	rows, err := a.awaitRows(ctx, who, query, input.Limit, wait)
	if err != nil {
		return nil, err
	}
	result, shown := apitypes.List[apitypes.DeliveryView]{Object: "list"}, a.viewerOf(target)
	for index, each := range rows {
		result.HasMore = index == input.Limit || 2*shown.bytes >= maxPageBytes
		if result.HasMore {
			break
		}
		view, delivery, err := shown.view(ctx, each.row)
		if err != nil {
			return nil, err
		}
		view.Payload = jsontext.Value("null")
		if delivery != nil {
			view.Payload = target.Contract.Body(&profile.Values{Delivery: delivery, Attempt: 1, Time: delivery.CreatedAt, PlannerID: a.PlannerID})
		}
		result.Data, query.From = append(result.Data, view), each.offset+1
	}
	result.NextCursor = cursors.encode(query.From)
	return answer(result), nil
}

func (a *API) feedQuery(target *registry.Target, cursors offsetCursors, input *feedInput) (query history.Query, wait time.Duration, err error) {
	query = history.Query{Endpoint: target.ID, Resends: true, Filter: history.Filter{Type: input.Type, DocumentID: input.DocumentID}}
	if input.Wait != "" {
		if wait, err = duration.Parse(input.Wait); err != nil || wait > maxFeedWait {
			return query, 0, invalid("wait: must be seconds or a string such as 500ms, and at most 30s")
		}
	}
	if query.From, err = cursors.decode(input.Paging); err != nil || input.Since.IsZero() {
		return query, wait, err
	}
	// Even an empty page's cursor must stand at since, for a caller who gives since only once.
	start, err := a.History().Store.OffsetAt(target.ID, input.Since)
	query.From, query.Since = max(query.From, start), input.Since
	return query, wait, err
}

// awaitRows returns none for a polled endpoint that is not active. Its deliveries wait, as those of any other would.
func (a *API) awaitRows(ctx context.Context, who caller, query history.Query, limit int, wait time.Duration) ([]found, error) {
	waiting, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	watch := a.History().Store.Watch(query.Endpoint)
	defer watch.Close()
	for {
		var recheck <-chan time.Time
		if target := a.Registry.Target(query.Endpoint); target == nil || target.Poll && !target.Polled() {
			recheck = time.After(statusRecheck)
		} else if rows, err := a.gather(query, limit); err != nil || len(rows) > 0 {
			return rows, err
		}
		if wait <= 0 {
			return nil, nil
		}
		if err := who.turn.PauseAsLongPoll(); err != nil {
			return nil, err
		}
		select {
		case <-watch.Added():
		case <-recheck:
		case <-a.Stopping:
			return nil, nil
		case <-waiting.Done():
			return nil, nil
		}
		if who.turn.Run(waiting) != nil {
			// An empty page keeps its cursor, so the next poll gets the rows.
			return nil, nil
		}
	}
}
