package console

import (
	"cmp"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/status"
)

type overviewPage struct {
	Status     status.Snapshot `json:"status"`
	HistoryLag int64           `json:"history_lag"`
	Now        struct {
		Created        float64 `json:"created_per_second"`
		Succeeded      float64 `json:"succeeded_per_second"`
		FailedAttempts float64 `json:"failed_attempts_per_second"`
		DeadLettered   float64 `json:"dead_lettered_per_second"`
		MedianMS       float64 `json:"latency_p50_ms"`
		SlowMS         float64 `json:"latency_p95_ms"`
	} `json:"now"`
	// Activity goes to the charts as it came.
	Activity  jsontext.Value `json:"activity"`
	Attention struct {
		Total            int64 `json:"total"`
		AwaitingApproval int64 `json:"awaiting_approval"`
		Endpoints        []struct {
			place
			PartnerID string    `json:"partner_id"`
			Trouble   string    `json:"trouble"`
			Since     time.Time `json:"since"`
			Waiting   int64     `json:"waiting"`
		} `json:"endpoints"`
	} `json:"attention"`

	Periods []choice `json:"-"`
}

// Stage returns nil if Kafka could not be asked.
func (o overviewPage) Stage(role string) *status.Stage {
	for _, stage := range o.Status.Stages {
		if stage.Role == role {
			return &stage
		}
	}
	return nil
}

// AttemptRate counts both kinds.
func (o overviewPage) AttemptRate() float64 { return o.Now.Succeeded + o.Now.FailedAttempts }

// ActivityJSON is for an attribute.
func (o overviewPage) ActivityJSON() string { return string(o.Activity) }

type tier struct {
	Delay   string
	Records int64
}

// Tiers names each retry topic by its delay.
func (o overviewPage) Tiers() (tiers []tier) {
	for _, known := range names.Tiers {
		for _, depth := range o.Status.RetryTopics {
			if strings.HasSuffix(depth.Topic, "."+known.Topic) {
				tiers = append(tiers, tier{strings.TrimPrefix(known.Topic, "retry."), depth.Records})
			}
		}
	}
	return tiers
}

func showOverview(v *visit) error {
	period := cmp.Or(v.query("period"), "15m")
	page, err := get[overviewPage](v, v1("overview").with("period", period))
	if err != nil {
		return err
	}
	page.Periods = choose([]choice{{Value: "15m", Label: "15 min"}, {Value: "3h", Label: "3 h"}, {Value: "24h", Label: "24 h"}}, period)
	return render(v, "overview", "Overview", page)
}
