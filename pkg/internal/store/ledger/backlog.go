package ledger

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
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
	err := s.scan(ctx, partition, func(field, value string) error {
		if field == "format" && value != strconv.Itoa(format) {
			return fmt.Errorf("the ledger has format %.16s, from a newer release; this one reads format %d", value, format)
		}
		name, isPage := strings.CutPrefix(field, "page:")
		if !isPage || seen[name] {
			return nil
		}
		seen[name] = true
		// The offsets do not matter here.
		page, err := delivery.DecodePage(0, value)
		for pointer := range page.All() {
			backlogs[pointer.Endpoint] = backlogs[pointer.Endpoint].with(pointer)
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("reading the ledger of partition %d: %w", partition, err)
	}
	return backlogs, nil
}

func (b Backlog) with(pointer delivery.Pointer) Backlog {
	if b.Deliveries == 0 || pointer.Created < b.Oldest {
		b.Oldest = pointer.Created
	}
	b.Deliveries++
	if pointer.Attempts > 0 {
		b.Tried++
	}
	return b
}
