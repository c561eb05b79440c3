package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/replay"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
)

type testInput struct {
	ID   string `path:"id"`
	Body *apitypes.TestFields
}

type replayInput struct {
	ID string `path:"id"`
	DeliveryQuery
	Body *apitypes.ReplayFilter
}

func viewReplay(job *replay.Job) apitypes.ReplayView {
	view := apitypes.ReplayView{
		ID: job.ID, Object: "replay", Status: "running", Total: job.Total, Queued: job.Queued, Skipped: job.Skipped,
		WaitingFor: job.Waiting, CreatedAt: job.CreatedAt,
	}
	if !job.FinishedAt.IsZero() {
		view.Status, view.FinishedAt = "completed", apitypes.NullTime{Time: job.FinishedAt}
	}
	return view
}

func (a *API) addResendRoutes() {
	accepting := func(path, name, summary string, need historyNeed) route {
		return route{method: http.MethodPost, path: path, name: name, summary: summary, needs: writeWebhooks, status: http.StatusAccepted, needsHistory: need}
	}
	handle(a, accepting(endpointPath+"/test", "testEndpoint", "Send a type's example to this endpoint alone", recentHistory), a.testEndpoint)
	handle(a, accepting(deliveryPath+"/redeliver", "redeliver", "Send a delivery again", currentHistory), a.redeliver)
	handle(a, accepting(endpointPath+"/replay", "replayDeliveries", "Send again all that match, oldest first", currentHistory), a.replayDeliveries)
	handle(a, route{method: http.MethodGet, path: "/v1/replays/{id}", name: "getReplay", summary: "Read a replay's progress", needs: readWebhooks, needsHistory: recentHistory}, a.getReplay)
}

func (a *API) testEndpoint(ctx context.Context, who caller, input *testInput) (*reply[apitypes.DeliveryView], error) {
	target, err := a.liveEndpoint(who, input.ID)
	if err != nil {
		return nil, err
	}
	chosen, err := a.typeToTest(target, cmp.Or(input.Body, &apitypes.TestFields{}).Type)
	if err != nil {
		return nil, err
	}
	moment, id := now(), ids.New("evt_test")
	// It has no document, so that it neither waits for a real one nor passes for its latest state.
	test := delivery.Delivery{ID: ids.DeliveryOf(target.ID, id), Endpoint: target.ID, CreatedAt: moment, Event: event.Event{
		ID: id, Type: chosen.Name, PartnerID: target.PartnerID, OccurredAt: moment, CorrelationID: id, Data: []byte(cmp.Or(string(chosen.Example), "{}")),
	}}
	if target.Contract != nil {
		test.Event.Attributes = target.Contract.SampleAttributes()
	}
	if err := test.Event.Normalize(); err != nil {
		return nil, conflict("type: the example of %s cannot be sent: %v", chosen.Name, err)
	}
	view := outline(&history.Row{Endpoint: target.ID, EventID: id, Type: chosen.Name, Created: moment.UnixMilli(), Status: delivery.StatusPending})
	view.Data = jsontext.Value(test.Event.Data)
	return answer(view), a.History().Replays.Send(ctx, who.partnerID, target, &test)
}

func (a *API) redeliver(ctx context.Context, who caller, input *deliveryInput) (*reply[apitypes.DeliveryView], error) {
	target, row, err := a.findDelivery(who, input, a.liveEndpoint)
	if err != nil {
		return nil, err
	}
	view, _, err := a.viewerOf(target).view(ctx, row)
	if err == nil {
		err = a.History().Replays.Resend(ctx, who.partnerID, target, row)
	}
	if errors.Is(err, replay.ErrPending) || errors.Is(err, replay.ErrNotAllowed) || errors.Is(err, payload.ErrGone) {
		return nil, conflict("%v", err)
	}
	view.Status, view.FailureReason = delivery.StatusPending, ""
	return answer(view), err
}

// replayDeliveries takes each filter from the body, or else from the query.
func (a *API) replayDeliveries(ctx context.Context, who caller, input *replayInput) (*reply[apitypes.ReplayView], error) {
	target, err := a.liveEndpoint(who, input.ID)
	if err != nil {
		return nil, err
	}
	body := cmp.Or(input.Body, &apitypes.ReplayFilter{})
	job := replay.Job{PartnerID: target.PartnerID, ByOperator: who.operator(), Filter: history.Filter{
		Status: cmp.Or(body.Status, delivery.Status(input.Status)), Type: cmp.Or(body.Type, input.Type), DocumentID: cmp.Or(body.DocumentID, input.DocumentID),
		Period: history.Period{Since: cmp.Or(body.Since, input.Since), Until: cmp.Or(body.Until, input.Until)},
	}}
	if status := job.Filter.Status; status != "" && !slices.Contains(delivery.Statuses, status) {
		return nil, invalid("status: must be pending, succeeded, failed or cancelled")
	}
	return a.startReplay(ctx, who, &job, []ids.Endpoint{target.ID})
}

func (a *API) startReplay(ctx context.Context, who caller, job *replay.Job, endpoints []ids.Endpoint) (*reply[apitypes.ReplayView], error) {
	// The job keeps its filter for days. No event has a type or a document that these refuse.
	for _, field := range [][2]string{{"type", job.Filter.Type}, {"document_id", job.Filter.DocumentID}} {
		if len(field[1]) > event.MaxIDBytes || !utf8.ValidString(field[1]) {
			return nil, invalid("%s: must be at most %d bytes of UTF-8", field[0], event.MaxIDBytes)
		}
	}
	err := a.History().Replays.Start(ctx, job, endpoints)
	if errors.Is(err, replay.ErrTooMany) {
		a.Limits.Reached(who.partnerID, limit.RunningReplays)
		return nil, &limit.ReachedError{Limit: limit.RunningReplays, Message: err.Error()}
	}
	return answer(viewReplay(job)), err
}

func (a *API) getReplay(ctx context.Context, who caller, input *byID) (*reply[apitypes.ReplayView], error) {
	job, err := a.History().Replays.Job(ctx, input.ID)
	if err != nil {
		return nil, err
	}
	if job == nil || !who.sees(job.PartnerID) || !who.operator() && !a.Registry.Tenure(job.PartnerID).Covers(job.CreatedAt) {
		return nil, notFound("replay")
	}
	return answer(viewReplay(job)), nil
}
