package topic

import (
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
)

// RetentionOf returns how long a topic keeps a record, or zero for no limit.
func RetentionOf(ctx context.Context, admin *kadm.Client, name string) (time.Duration, error) {
	states, err := describe(ctx, admin, []string{name})
	return states[name].Retention(), err
}
