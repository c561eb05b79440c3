package fanout

import (
	"iter"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
)

// stretch is records of one partition that are surely from one log, in order. It has at least one.
type stretch struct {
	dedupe.Input
	topicID [16]byte
	records []*kgo.Record
	// logEnd is where the partition ended when they were fetched.
	logEnd int64
	// afterPause says that the partition's previous records were polled more than recheckAfter earlier.
	afterPause bool
}

func stretches(fetches kgo.Fetches) iter.Seq[stretch] {
	return func(yield func(stretch) bool) {
		for _, fetch := range fetches {
			for _, topic := range fetch.Topics {
				for _, partition := range topic.Partitions {
					input := dedupe.Input{Topic: topic.Topic, Partition: partition.Partition}
					if len(partition.Records) > 0 && !yield(stretch{Input: input, topicID: topic.TopicID, records: partition.Records, logEnd: partition.HighWatermark}) {
						return
					}
				}
			}
		}
	}
}

// continues says whether two stretches can be joined. An anchor is checked only against the first record of a stretch.
func (s stretch) continues(earlier stretch) bool {
	first, last := s.records[0], earlier.records[len(earlier.records)-1]
	return !s.afterPause && s.topicID == earlier.topicID && first.Offset > last.Offset && first.LeaderEpoch >= last.LeaderEpoch
}

func (s stretch) bytes() (bytes int) {
	for _, source := range s.records {
		bytes += sizeOf(source)
	}
	return bytes
}
