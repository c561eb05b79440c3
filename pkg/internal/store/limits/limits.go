// Package limits gathers in Redis which partners have lately reached which limits, from all processes.
// It is only for people to see: no decision rests on it.
package limits

import (
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// Store is one sorted set. A member is a limit's name, a space and a partner's id, and its score
// is the time of the latest hit. Hits travel as ages, so that only Redis's clock counts.
type Store struct {
	Client redis.UniversalClient
	Prefix names.Prefix
}

var (
	//go:embed add.lua
	addSource string
	addScript = redis.NewScript(addSource)

	//go:embed recent.lua
	recentSource string
	recentScript = redis.NewScript(recentSource)
)

func (s Store) keys() []string { return []string{s.Prefix.Key("limits", "hits")} }

// Add merges one process's hits with the others', of which the latest limit.MaxTracked are kept. It is safe to repeat.
func (s Store) Add(ctx context.Context, hits []limit.Hit) error {
	if len(hits) == 0 {
		return nil
	}
	arguments := []any{limit.Lasts.Milliseconds(), limit.MaxTracked}
	for _, hit := range hits {
		arguments = append(arguments, string(hit.Limit)+" "+hit.PartnerID, time.Since(hit.At).Milliseconds())
	}
	if err := addScript.Run(ctx, s.Client, s.keys(), arguments...).Err(); err != nil {
		return fmt.Errorf("writing which partners are at a limit: %w", err)
	}
	return nil
}

// Recent returns the hits that still count, by partner and limit.
func (s Store) Recent(ctx context.Context) (hits []limit.Hit, _ error) {
	pairs, err := recentScript.Run(ctx, s.Client, s.keys(), limit.Lasts.Milliseconds(), limit.MaxTracked).StringSlice()
	if err != nil {
		return nil, fmt.Errorf("reading which partners are at a limit: %w", err)
	}
	now := time.Now()
	for pair := range slices.Chunk(pairs, 2) {
		name, partnerID, whole := strings.Cut(pair[0], " ")
		age, err := strconv.ParseInt(pair[1], 10, 64)
		// What is not text cannot be the label of a metric.
		if whole && err == nil && utf8.ValidString(pair[0]) {
			hits = append(hits, limit.Hit{PartnerID: partnerID, Limit: limit.Name(name), At: now.Add(-time.Duration(age) * time.Millisecond)})
		}
	}
	slices.SortFunc(hits, limit.Hit.Compare)
	return hits, nil
}
