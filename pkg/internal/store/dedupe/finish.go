package dedupe

import (
	"context"
	_ "embed"
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
)

var (
	//go:embed finish.lua
	finishSource string
	finishScript = redis.NewScript(finishSource)
)

// Finished returns the owner that Finish gives to a record's mark. No record has that origin.
func Finished(origin delivery.Origin) delivery.Origin {
	origin.Partition |= 1 << 30
	return origin
}

// Finish says that Kafka has all the deliveries of some events. Their records no longer recognise their marks, so
// whoever reads one again passes over it. That includes release 0.2.0, which knows nothing of streams.
func (s Store) Finish(ctx context.Context, sightings []Sighting) error {
	calls, _ := s.callsFor(sightings, func(origin delivery.Origin) []byte { return append(owner(origin), owner(Finished(origin))...) })
	if _, err := redisops.RunScripts(ctx, s.Client, finishScript, calls); err != nil {
		return fmt.Errorf("marking events as finished in Redis: %w", err)
	}
	return nil
}
