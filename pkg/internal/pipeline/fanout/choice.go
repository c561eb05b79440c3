package fanout

import (
	"errors"
	"math"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// unlimited is the steps of a choice that must be made whatever it takes. Filters still have their own limit.
const unlimited = math.MaxInt

// choice is the endpoints that want an event, in the order of their ids.
type choice struct {
	wanted []subscriber
	// version is that of a registry which has them all.
	version int64
	// steps is the work of choosing, and of the copies that are to be made.
	steps int
}

type subscriber struct {
	*registry.Target
	// filterFailure is why the filter gave no verdict, or nil.
	filterFailure error
}

// choose returns nil as soon as it finds that the event takes more than maxSteps. Any other result does not depend on maxSteps.
func choose(endpoints Registry, published *event.Event, maxSteps int) *choice {
	targets := endpoints.TargetsOf(published.PartnerID)
	chosen := &choice{version: endpoints.Version()}
	subject, perCopy := filter.NewTrial(published, maxSteps), copySteps(copyBytes(published))
	for _, target := range targets {
		decision, err := target.Wants(subject)
		chosen.steps += matchingSteps(target.PatternCount())
		if decision == filter.Wanted {
			chosen.wanted = append(chosen.wanted, subscriber{target, err})
			chosen.steps += perCopy
		}
		if chosen.steps+subject.Steps() > maxSteps || maxSteps < filter.MaxSteps && errors.Is(err, filter.ErrTooManySteps) {
			return nil
		}
	}
	chosen.steps += subject.Steps()
	return chosen
}

func copyBytes(published *event.Event) int {
	bytes := len(published.Data) + len(published.ID) + len(published.DocumentID) + len(published.CorrelationID)
	for name, value := range published.Attributes {
		bytes += len(name) + len(value)
	}
	return bytes
}
