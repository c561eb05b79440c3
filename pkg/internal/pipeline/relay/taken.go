package relay

import (
	"sync"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

// takenPartitions collects the partitions that rebalances have revoked or lost since the last poll.
type takenPartitions struct {
	mutex sync.Mutex
	list  []Partition
}

func (t *takenPartitions) add(partitions kafka.Partitions) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for topic, numbers := range partitions {
		for _, number := range numbers {
			t.list = append(t.list, Partition{topic, number})
		}
	}
}

func (t *takenPartitions) drain() []Partition {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	drained := t.list
	t.list = nil
	return drained
}
