package confluent

import (
	"context"
	"errors"
	"math"
)

// Probe asks what fan-out asks, for an id that is hardly in use. Any verdict shows that the URL and the credentials are right.
func (r *Registry) Probe(ctx context.Context) error {
	_, err := r.client.SchemaByID(ctx, math.MaxInt32)
	if err != nil {
		err = classify(err)
	}
	if errors.Is(err, errUnknown) {
		return nil
	}
	return err
}
