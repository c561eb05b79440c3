package replay

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"pgregory.net/rapid"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

const logEnd = 12

// stream reads to the end or to the limit, and returns each record with its watermark.
func stream(t *rapid.T, job *Backfill, logs [][]*kgo.Record, limit int) (records []*kgo.Record, watermarks map[*kgo.Record]int64) {
	size := rapid.Int64Range(1, 5).Draw(t, "offsets in a fetch")
	reader := merge{job: job, fetch: func(_ context.Context, at Cursor) (kafka.Stretch, error) {
		outside := func(each *kgo.Record) bool { return each.Offset < at.Next || each.Offset >= at.Next+size }
		return kafka.Stretch{Next: at.Next + size, Records: slices.DeleteFunc(slices.Clone(logs[at.Partition]), outside)}, nil
	}}
	for watermarks = map[*kgo.Record]int64{}; len(records) != limit; {
		next, err := reader.next(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		if next == nil {
			break
		}
		records, watermarks[next] = append(records, next), job.Scanned
	}
	return records, watermarks
}

func TestAMergeGivesEachRecordTheSameRisingWatermarkWhereverItResumes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		logs, inside := make([][]*kgo.Record, rapid.IntRange(1, 4).Draw(t, "partitions")), 0
		var first Backfill
		for partition := range int32(len(logs)) {
			first.Cursors, first.Total = append(first.Cursors, Cursor{Partition: partition, End: logEnd}), first.Total+logEnd
			for offset := range int64(logEnd + 2) {
				if at := rapid.Int64Range(-3, 9).Draw(t, "time, or a gap"); at >= 0 {
					logs[partition] = append(logs[partition], &kgo.Record{Partition: partition, Offset: offset, Timestamp: time.Unix(at, 0)})
					if offset < logEnd {
						inside++
					}
				}
			}
		}
		second := first
		second.Cursors = slices.Clone(first.Cursors)

		whole, watermarks := stream(t, &first, logs, -1)
		if len(whole) != inside || first.Scanned != first.Total {
			t.Fatalf("read %d of %d records, and %d of %d offsets", len(whole), inside, first.Scanned, first.Total)
		}
		lastOffset := map[int32]int64{}
		for index, each := range whole {
			if index > 0 && watermarks[each] <= watermarks[whole[index-1]] || each.Offset < lastOffset[each.Partition] {
				t.Fatalf("record %d goes backwards", index)
			}
			lastOffset[each.Partition] = each.Offset
		}
		before, _ := stream(t, &second, logs, rapid.IntRange(0, inside).Draw(t, "page"))
		after, again := stream(t, &second, logs, -1)
		if !slices.Equal(slices.Concat(before, after), whole) || slices.ContainsFunc(after, func(each *kgo.Record) bool { return again[each] != watermarks[each] }) {
			t.Fatal("a resumed stream has another order, or other watermarks")
		}
	})
}
