package api

import (
	"context"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/replay"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
)

const (
	historyPatience = 3 * time.Second
	lagHeader       = "Waybill-History-Lag"
)

// History is what the routes about deliveries stand on.
type History struct {
	*history.Feeder
	Replays *replay.Service

	// rebuilt is set once the store has caught up with Kafka.
	rebuilt atomic.Bool
}

// historyNeed says how fresh a route needs the history.
type historyNeed int

const (
	noHistory historyNeed = iota
	// openHistory is for what stands beside the store, and does not read it.
	openHistory
	// recentHistory is for reading. An answer may lag, and then says by how much.
	recentHistory
	// currentHistory is for decisions, which a lagging history would get wrong.
	currentHistory
)

// awaitHistory is why two processes agree: each first takes in all that Kafka had when the request came.
func (a *API) awaitHistory(ctx context.Context, header http.Header, need historyNeed) error {
	past := a.History()
	// A process takes requests a moment before its history is open.
	for deadline := time.Now().Add(historyPatience); past == nil && ctx.Err() == nil && time.Now().Before(deadline); past = a.History() {
		time.Sleep(10 * time.Millisecond)
	}
	if past == nil {
		return unavailable("the history is not open; /readyz says why")
	}
	if need == openHistory {
		return nil
	}
	missing, err := past.CatchUp(ctx, historyPatience)
	switch {
	case err != nil:
		return err
	case missing == 0:
		past.rebuilt.Store(true)
	case need == currentHistory || !past.rebuilt.Load():
		return unavailable("the history is %d records behind Kafka; try again", missing)
	}
	header.Set(lagHeader, strconv.FormatInt(missing, 10))
	return nil
}
