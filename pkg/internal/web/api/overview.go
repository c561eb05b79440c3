package api

import (
	"context"
	"net/http"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
)

const (
	// rateSteps whole steps, and the one under way, make the period of a rate.
	rateSteps = 3
	// A period is shown in this many points.
	activityPoints = 90
)

// pointWidths are multiples of history.ActivityStep.
var pointWidths = map[string]time.Duration{"15m": 10 * time.Second, "3h": 2 * time.Minute, "24h": 16 * time.Minute}

type overviewInput struct {
	Period string `query:"period" enum:"15m,3h,24h" default:"15m" doc:"How far back the activity goes."`
}

func (a *API) addOverviewRoutes() {
	// The overview does not wait for the history, since it is needed most while Kafka is away.
	handle(a, route{method: http.MethodGet, path: "/v1/overview", name: "getOverview", summary: "Read the pipeline's rates, lag and troubles", needs: operatorOnly}, a.getOverview)
}

func (a *API) getOverview(ctx context.Context, _ caller, input *overviewInput) (_ *reply[apitypes.OverviewView], err error) {
	view := apitypes.OverviewView{Object: "overview", Status: a.Status(ctx)}
	if view.Attention, err = a.needingAttention(ctx, view.Status.Waiting); err != nil {
		return nil, err
	}
	past := a.History()
	if past == nil {
		return nil, unavailable("the history is not open; /readyz says why")
	}
	// The status has the problem if Kafka does not answer.
	view.HistoryLag, _ = past.CatchUp(ctx, 0)

	moment, width := time.Now().UTC(), pointWidths[input.Period]
	start := moment.Truncate(history.ActivityStep).Add(-rateSteps * history.ActivityStep)
	recent, err := past.Store.Activity(start, (rateSteps+1)*history.ActivityStep, 1)
	if err != nil {
		return nil, err
	}
	view.Now = viewActivity(&recent[0], start, moment.Sub(start))

	start = moment.Truncate(width).Add(-(activityPoints - 1) * width)
	periods, err := past.Store.Activity(start, width, activityPoints)
	for index := range periods {
		from := start.Add(time.Duration(index) * width)
		// A period that has just begun would make a burst of a few deliveries.
		view.Activity = append(view.Activity, viewActivity(&periods[index], from, max(min(width, moment.Sub(from)), history.ActivityStep/2)))
	}
	return answer(view), err
}

func viewActivity(counts *history.Activity, from time.Time, length time.Duration) apitypes.ActivityView {
	rate := func(count uint64) float64 { return float64(count) / length.Seconds() }
	latency := func(share float64) apitypes.NullFloat {
		return apitypes.NullFloat(float64(counts.Latency(share).Microseconds()) / 1000)
	}
	return apitypes.ActivityView{
		From: from, Created: rate(counts.Created), Succeeded: rate(counts.Succeeded), FailedAttempts: rate(counts.FailedAttempts),
		DeadLettered: rate(counts.DeadLettered), MedianMS: latency(0.5), SlowMS: latency(0.95),
	}
}
