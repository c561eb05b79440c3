package api

import (
	"context"
	"errors"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/replay"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
)

type backfillInput struct {
	ID   string `path:"id"`
	Body apitypes.BackfillFields
}

func viewBackfill(job *replay.Backfill) *reply[apitypes.BackfillView] {
	view := apitypes.BackfillView{
		ID: job.ID.String(), Object: "backfill", EndpointID: job.Endpoint.String(), Status: "running", DryRun: job.DryRun,
		Since: job.Since, Until: apitypes.NullTime{Time: job.Until}, Total: job.Total, Tally: apitypes.Tally(job.Tally), Truncated: job.Truncated,
		WaitingFor: apitypes.NullString(job.Waiting), CreatedAt: job.CreatedAt, FinishedAt: apitypes.NullTime{Time: job.FinishedAt},
	}
	if job.Cancelled {
		view.Status = "cancelled"
	} else if !job.FinishedAt.IsZero() {
		view.Status = "completed"
	}
	return answer(view)
}

func (a *API) addBackfillRoutes() {
	const one = "/v1/backfills/{id}"
	handle(a, route{
		method: http.MethodPost, path: endpointPath + "/backfill", name: "startBackfill", summary: "Send an endpoint the past events that it never got",
		needs: operatorOnly, status: http.StatusAccepted, needsHistory: recentHistory,
	}, a.startBackfill)
	handle(a, route{method: http.MethodGet, path: one, name: "getBackfill", summary: "Read a backfill's progress", needs: operatorOnly, needsHistory: openHistory}, a.getBackfill)
	handle(a, route{
		method: http.MethodPost, path: one + "/cancel", name: "cancelBackfill", summary: "Stop a backfill; what it has queued is still sent",
		needs: operatorOnly, status: http.StatusAccepted, needsHistory: openHistory,
	}, a.cancelBackfill)
}

func (a *API) startBackfill(ctx context.Context, who caller, input *backfillInput) (*reply[apitypes.BackfillView], error) {
	target, err := a.liveEndpoint(who, input.ID)
	body := input.Body
	switch {
	case err != nil:
		return nil, err
	case body.Since.IsZero():
		return nil, invalid("since: is required")
	case body.Since.After(time.Now()) || body.Since.Unix() < 0:
		return nil, invalid("since: must be from 1970 to now")
	case !body.Until.IsZero() && (!body.Until.After(body.Since) || body.Until.UTC().Year() > 9999):
		return nil, invalid("until: must be after since, and before the year 10000")
	}
	job := replay.Backfill{Endpoint: target.ID, DryRun: body.DryRun, Period: history.Period{Since: body.Since.UTC(), Until: body.Until.UTC()}}
	err = a.History().Replays.StartBackfill(ctx, &job)
	if refusal, refused := errors.AsType[replay.RefusalError](err); refused {
		return nil, conflict("%v", refusal)
	}
	if errors.Is(err, replay.ErrTooMany) {
		return nil, problem(http.StatusTooManyRequests, "rate_limited", "%d backfills are running already", replay.MaxRunning)
	}
	if err == nil && !job.DryRun {
		a.Logger.Info("a backfill started", zap.Stringer("id", job.ID), zap.Stringer("endpoint_id", job.Endpoint), zap.Time("since", job.Since), zap.String("by", who.keyID))
	}
	return viewBackfill(&job), err
}

func (a *API) findBackfill(ctx context.Context, id string) (*replay.Backfill, error) {
	job, err := a.History().Replays.Backfill(ctx, id)
	if err == nil && job == nil {
		err = notFound("backfill")
	}
	return job, err
}

func (a *API) getBackfill(ctx context.Context, _ caller, input *byID) (*reply[apitypes.BackfillView], error) {
	job, err := a.findBackfill(ctx, input.ID)
	if err != nil {
		return nil, err
	}
	return viewBackfill(job), nil
}

func (a *API) cancelBackfill(ctx context.Context, _ caller, input *byID) (*reply[apitypes.BackfillView], error) {
	job, err := a.findBackfill(ctx, input.ID)
	if err != nil {
		return nil, err
	}
	if !job.FinishedAt.IsZero() {
		return nil, conflict("the backfill has ended")
	}
	return viewBackfill(job), a.History().Replays.CancelBackfill(ctx, job)
}
