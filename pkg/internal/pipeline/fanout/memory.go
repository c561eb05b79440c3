package fanout

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
)

type memoryWatch struct {
	client redis.UniversalClient

	mutex  sync.Mutex
	passed time.Time
}

// check asks Redis at most once a second, while all is well.
func (w *memoryWatch) check(ctx context.Context) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if time.Since(w.passed) < time.Second {
		return nil
	}
	share, err := redisops.MemoryShare(ctx, w.client)
	if share > redisops.FullShare {
		return fmt.Errorf("%.0f%% of Redis's maxmemory is in use, so events wait in Kafka until backlogs drain or maxmemory is raised", 100*share)
	}
	if err == nil {
		w.passed = time.Now()
	}
	return err
}
