package history

import (
	"fmt"

	"github.com/cockroachdb/pebble/v2"
	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// The JSON names in this file are a stored format.

// Log is a partition of one of the topics that feed the history, which is named without the prefix.
type Log struct {
	Topic     string `json:"Topic"`
	Partition int32  `json:"Partition"`
}

// progress is how far a log has been read. For deliveries it also has what the next record is judged by.
type progress struct {
	Log     Log   `json:"Log"`
	Next    int64 `json:"Next"`
	Created int64 `json:"Created"`
	// Listed is watermarks in the form that is stored. It is current only after loading or saving.
	Listed []listedWatermark `json:"Marks"`

	watermarks delivery.Watermarks
}

type listedWatermark struct {
	Source    delivery.Source    `json:"Source"`
	Watermark delivery.Watermark `json:"Mark"`
}

func (p *progress) save(batch *pebble.Batch) error {
	p.Listed = p.Listed[:0]
	for source, watermark := range p.watermarks {
		p.Listed = append(p.Listed, listedWatermark{source, watermark})
	}
	return put(batch, fmt.Appendf([]byte{keyProgress}, "%s/%d", p.Log.Topic, p.Log.Partition), p)
}

func (s *Store) loadProgress() (map[Log]*progress, error) {
	all := map[Log]*progress{}
	return all, scan(s.database, []byte{keyProgress}, []byte{keyProgress + 1}, func(_, value []byte) (bool, error) {
		loaded := &progress{watermarks: delivery.Watermarks{}}
		err := json.Unmarshal(value, loaded)
		for _, each := range loaded.Listed {
			loaded.watermarks[each.Source] = each.Watermark
		}
		all[loaded.Log] = loaded
		return true, err
	})
}
