package fanout

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
)

// memoryShare is the part of Redis's maxmemory beyond which fan-out stops, so that the ledger has room and backlogs drain.
const memoryShare = 0.9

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
	command := redis.NewInfoCmd(ctx, "info", "memory")
	err := w.client.Process(ctx, command)
	if _, refused := errors.AsType[redis.Error](err); err != nil && !refused {
		return fmt.Errorf("reaching Redis: %w", err)
	}
	// A server that will not tell, or has no limit, gives zeros.
	used, _ := strconv.ParseFloat(command.Item("Memory", "used_memory"), 64)
	limit, _ := strconv.ParseFloat(command.Item("Memory", "maxmemory"), 64)
	if limit > 0 && used > memoryShare*limit {
		return fmt.Errorf("%.0f%% of Redis's maxmemory is in use, so events wait in Kafka until backlogs drain or maxmemory is raised", 100*used/limit)
	}
	return nil
}
