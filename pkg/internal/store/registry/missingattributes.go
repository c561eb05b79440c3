package registry

import (
	"context"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

const missingAttributesLife = 7 * 24 * time.Hour

// MissingAttributes counts the events that an endpoint got with 0 in place of an attribute, and describes the latest.
// Like a FilterFailure, it is kept beside the registry. The count is only a hint: a write that is repeated adds twice.
type MissingAttributes struct {
	Events  int64     `json:"-"`
	Names   []string  `json:"names"`
	EventID string    `json:"event_id"`
	At      time.Time `json:"at"`
}

func (r *Registry) missingAttributesKey(id ids.Endpoint) string {
	return r.key("missing_attributes:" + id.String())
}

// NoteMissingAttributes adds to the endpoints' counts in one round trip.
func (r *Registry) NoteMissingAttributes(ctx context.Context, notes map[ids.Endpoint]MissingAttributes) error {
	_, err := r.client.Pipelined(ctx, func(pipeline redis.Pipeliner) error {
		for id, note := range notes {
			latest, err := json.Marshal(note)
			if err != nil {
				return err
			}
			key := r.missingAttributesKey(id)
			// In this order, the count always covers the event that is shown.
			pipeline.HIncrBy(ctx, key, "events", note.Events)
			pipeline.HSet(ctx, key, "latest", latest)
			pipeline.PExpire(ctx, key, missingAttributesLife)
		}
		return nil
	})
	return err
}

// MissingAttributes returns nil if there were none lately, or the endpoint's present profile needs none.
func (r *Registry) MissingAttributes(ctx context.Context, target *Target) (note *MissingAttributes, _ error) {
	if target.Contract == nil || len(target.Contract.NumberAttributes()) == 0 {
		return nil, nil
	}
	fields, err := r.client.HGetAll(ctx, r.missingAttributesKey(target.ID)).Result()
	if err != nil || fields["latest"] == "" || fields["events"] == "" {
		return nil, err
	}
	if err := json.Unmarshal([]byte(fields["latest"]), &note); err != nil {
		return nil, err
	}
	note.Events, err = strconv.ParseInt(fields["events"], 10, 64)
	return note, err
}
