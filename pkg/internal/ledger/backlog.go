package ledger

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/sender/core"
)

// Backlog sums up the unfinished deliveries of one endpoint.
type Backlog struct {
	Deliveries int64
	// Tried counts those that have had an attempt.
	Tried int64
	// Oldest is when the oldest was written, in Unix milliseconds.
	Oldest int64
}

// Backlogs reads a partition's ledger without claiming it. It scans, so it never blocks Redis, and it keeps no
// pointers. The owner writes meanwhile, so the result is of no single moment.
func (s Store) Backlogs(ctx context.Context, partition int32) (map[ids.Endpoint]Backlog, error) {
	backlogs := map[ids.Endpoint]Backlog{}
	// A scan may return a field twice.
	seen := map[string]bool{}
	var pointers []core.Pointer
	for cursor, first := uint64(0), true; first || cursor != 0; first = false {
		pairs, next, err := s.Client.HScan(ctx, s.key(partition), cursor, "", 512).Result()
		if err != nil {
			return nil, fmt.Errorf("reading the ledger of partition %d: %w", partition, err)
		}
		for pair := range slices.Chunk(pairs, 2) {
			if pair[0] == "format" && pair[1] != strconv.Itoa(format) {
				return nil, fmt.Errorf("the ledger has format %.16s, from a newer release; this one reads format %d", pair[1], format)
			}
			page, isPage := strings.CutPrefix(pair[0], "page:")
			if !isPage || seen[page] {
				continue
			}
			seen[page] = true
			if pointers, err = appendPage(pointers[:0], page, pair[1]); err != nil {
				return nil, fmt.Errorf("the ledger of partition %d: field %q: %w", partition, pair[0], err)
			}
			for _, pointer := range pointers {
				backlogs[pointer.Endpoint] = backlogs[pointer.Endpoint].with(pointer)
			}
		}
		cursor = next
	}
	return backlogs, nil
}

func (b Backlog) with(pointer core.Pointer) Backlog {
	if b.Deliveries == 0 || pointer.Created < b.Oldest {
		b.Oldest = pointer.Created
	}
	if b.Deliveries++; pointer.Attempts > 0 {
		b.Tried++
	}
	return b
}
