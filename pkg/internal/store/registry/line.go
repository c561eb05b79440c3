package registry

import (
	"context"
	_ "embed"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
)

// Updates are optimistic, so a process that writes in a loop could beat another every time. Therefore a
// process that loses stands in line, and while anyone does, only the first may write. The line is only for
// fairness: the check of the version keeps updates correct, also beside release 0.2.0, which ignores the line.

const (
	// placeLife is how long a process that has died or frozen can hold up the line.
	placeLife = 2 * time.Second
	linePause = 5 * time.Millisecond
)

var (
	//go:embed line.lua
	lineSource  string
	standScript = redis.NewScript(lineSource + `return stand(KEYS[1], ARGV[1], tonumber(ARGV[2]), clock()) and 1 or 0`)
)

func (r *Registry) lineKey() string { return r.key("line") }

// awaitFront returns when this process is first in line.
func (r *Registry) awaitFront(ctx context.Context) error {
	for {
		first, err := standScript.Run(ctx, r.client, []string{r.lineKey()}, r.process, placeLife.Milliseconds()).Bool()
		switch {
		case err != nil:
			return fmt.Errorf("waiting to write the registry to Redis: %w", err)
		case first:
			return nil
		case !wait.For(ctx, linePause):
			return ctx.Err()
		}
	}
}

// leaveLine also works for a caller who has given up. If it fails, the place ends by itself.
func (r *Registry) leaveLine(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), placeLife)
	defer cancel()
	_ = r.client.HDel(ctx, r.lineKey(), r.process).Err()
}
