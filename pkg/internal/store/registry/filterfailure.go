package registry

import (
	"context"
	"errors"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

const filterFailureLife = 7 * 24 * time.Hour

// FilterFailure is the latest event on which an endpoint's filter could not be evaluated.
// It is kept beside the registry, so that noting one makes no process reload anything.
type FilterFailure struct {
	Filter  string    `json:"filter"`
	EventID string    `json:"event_id"`
	Error   string    `json:"error"`
	At      time.Time `json:"at"`
}

func (r *Registry) filterFailureKey(id ids.Endpoint) string {
	return r.key("filter_failure:" + id.String())
}

// NoteFilterFailures stores the failures in one round trip.
func (r *Registry) NoteFilterFailures(ctx context.Context, failures map[ids.Endpoint]FilterFailure) error {
	_, err := r.client.Pipelined(ctx, func(pipeline redis.Pipeliner) error {
		for id, failure := range failures {
			value, err := json.Marshal(failure)
			if err != nil {
				return err
			}
			pipeline.Set(ctx, r.filterFailureKey(id), value, filterFailureLife)
		}
		return nil
	})
	return err
}

// FilterFailure returns the latest failure of the endpoint's present filter, or nil.
func (r *Registry) FilterFailure(ctx context.Context, route Route) (failure *FilterFailure, _ error) {
	if route.Filter == "" {
		return nil, nil
	}
	value, err := r.client.Get(ctx, r.filterFailureKey(route.ID)).Bytes()
	if errors.Is(err, redis.Nil) {
		return nil, nil
	}
	if err == nil {
		err = json.Unmarshal(value, &failure)
	}
	if err != nil || failure.Filter != route.Filter {
		return nil, err
	}
	return failure, nil
}
