package registry

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// All interventions are one object, of a kind that earlier releases pass over. The copy
// in the process leaves it out, since only the API and the sender have a use for it.
const (
	kindInterventions = "interventions"
	interventionsID   = "standing"
)

// Intervention is an operator's order to attempt a delivery now, or to give it up. Its JSON names are a stored format.
type Intervention struct {
	Endpoint ids.Endpoint `json:"endpoint_id"`
	Delivery string       `json:"delivery_id"`
	// Partition and Offset are those of the delivery's latest record on the deliveries topic.
	Partition int32 `json:"partition"`
	Offset    int64 `json:"offset"`
	GiveUp    bool  `json:"give_up"`
	// Attempts is how many the delivery had had.
	Attempts int32     `json:"attempts"`
	At       time.Time `json:"at"`
}

// ErrInterventionsDamaged means that the stored list cannot be read. The next intervention replaces it.
var ErrInterventionsDamaged = fmt.Errorf("the list of deliveries to retry or give up: %w", errDamaged)

// Interventions reads the list from Redis, oldest first. Some may have been carried out.
func (r *Registry) Interventions(ctx context.Context) (standing []Intervention, _ error) {
	value, err := r.client.HGet(ctx, r.key("objects"), kindInterventions+"/"+interventionsID).Bytes()
	switch {
	case errors.Is(err, redis.Nil):
		return nil, nil
	case err != nil:
		return nil, readError(err)
	case json.Unmarshal(value, &standing) != nil:
		return nil, ErrInterventionsDamaged
	}
	return standing, nil
}

// AddIntervention replaces the list with those to keep and a new one, whose delivery the audit entry names.
func (c *Change) AddIntervention(kept []Intervention, added Intervention) {
	c.Audit.Objects = append(c.Audit.Objects, kindEndpoint+"/"+added.Endpoint.String(), "delivery/"+added.Delivery)
	put(c, kindInterventions, interventionsID, append(kept, added))
}
