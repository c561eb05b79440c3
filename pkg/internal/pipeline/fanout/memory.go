package fanout

import (
	"context"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
)

type memoryWatch struct {
	client  redis.UniversalClient
	checked time.Time
}

// check asks Redis at most once a second.
func (w *memoryWatch) check(ctx context.Context) error {
	if time.Since(w.checked) < time.Second {
		return nil
	}
	w.checked = time.Now()
	share, err := redisops.MemoryShare(ctx, w.client)
	if share > redisops.FullShare {
		return fmt.Errorf("%.0f%% of Redis's maxmemory is in use, so events wait in Kafka until backlogs drain or maxmemory is raised", 100*share)
	}
	return err
}
