package replay

import (
	"context"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

// merge reads a job's partitions as one stream: each in its own order, and between them by timestamp. So a
// document that moved when partitions were added keeps its order too. The stream depends only on the cursors.
type merge struct {
	job   *Backfill
	fetch func(context.Context, Cursor) (kafka.Stretch, error)
	ahead []kafka.Stretch
}

// next returns nil at the end. It moves the cursors and job.Scanned past the record.
func (m *merge) next(ctx context.Context) (*kgo.Record, error) {
	if m.ahead == nil {
		m.ahead = make([]kafka.Stretch, len(m.job.Cursors))
	}
	var earliest *kgo.Record
	var chosen int
	for index := range m.job.Cursors {
		head, err := m.head(ctx, index)
		if err != nil {
			return nil, err
		}
		if head != nil && (earliest == nil || head.Timestamp.Before(earliest.Timestamp)) {
			earliest, chosen = head, index
		}
	}
	if earliest != nil {
		m.ahead[chosen].Records = m.ahead[chosen].Records[1:]
		m.move(chosen, earliest.Offset+1)
	}
	return earliest, nil
}

// head passes over any gap at once. A record's place in the stream then never falls when Kafka removes others.
func (m *merge) head(ctx context.Context, index int) (*kgo.Record, error) {
	cursor, ahead := &m.job.Cursors[index], &m.ahead[index]
	for cursor.Next < cursor.End {
		switch {
		case len(ahead.Records) > 0:
			m.move(index, ahead.Records[0].Offset)
			if cursor.Next < cursor.End {
				return ahead.Records[0], nil
			}
		case ahead.Next > cursor.Next:
			m.move(index, ahead.Next)
		default:
			fetched, err := m.fetch(ctx, *cursor)
			if err != nil {
				return nil, err
			}
			*ahead, m.job.Truncated = fetched, m.job.Truncated || fetched.Removed
		}
	}
	return nil, nil
}

func (m *merge) move(index int, offset int64) {
	cursor := &m.job.Cursors[index]
	offset = min(offset, cursor.End)
	m.job.Scanned, cursor.Next = m.job.Scanned+offset-cursor.Next, offset
}
