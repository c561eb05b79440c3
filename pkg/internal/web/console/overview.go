package console

import (
	"cmp"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

type overviewPage struct {
	apitypes.OverviewView
	Periods []choice
}

// Stage returns nil if Kafka could not be asked.
func (o overviewPage) Stage(role string) *apitypes.Stage {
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
func (o overviewPage) ActivityJSON() (string, error) {
	encoded, err := json.Marshal(o.Activity)
	return string(encoded), err
}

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
	overview, err := get[apitypes.OverviewView](v, v1("overview").with("period", period))
	if err != nil {
		return err
	}
	periods := choose([]choice{{Value: "15m", Label: "15 min"}, {Value: "3h", Label: "3 h"}, {Value: "24h", Label: "24 h"}}, period)
	return render(v, "overview", "Overview", overviewPage{overview, periods})
}
