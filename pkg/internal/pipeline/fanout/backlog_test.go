package fanout

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/test/expect"
)

// testBacklog stands in for the consumer and for the goroutines of own rounds.
type testBacklog struct {
	*backlog
	paused map[int32]bool
	own    []*queue
	next   int64
}

func newTestBacklog() *testBacklog {
	made := &testBacklog{paused: map[int32]bool{}}
	made.backlog = newBacklog(func(waiting *queue, _ roundKind) { made.own = append(made.own, waiting) }, func(dedupe.Input, kgo.EpochOffset) {})
	made.fetcher = made
	return made
}

func (b *testBacklog) PauseFetchPartitions(partitions kafka.Partitions) kafka.Partitions {
	b.paused[partitions["events"][0]] = true
	return nil
}

func (b *testBacklog) ResumeFetchPartitions(partitions kafka.Partitions) {
	delete(b.paused, partitions["events"][0])
}

var megabyte = make([]byte, 1<<20)

func (b *testBacklog) poll(partition int32, count int, value []byte) {
	read := kgo.FetchPartition{Partition: partition}
	for range count {
		read.Records = append(read.Records, &kgo.Record{Offset: b.next, Value: value})
		b.next++
	}
	b.add(kgo.Fetches{{Topics: []kgo.FetchTopic{{Topic: "events", Partitions: []kgo.FetchPartition{read}}}}}, time.Now())
}

func (b *testBacklog) beginNextOwn() []*portion {
	waiting := b.own[0]
	b.own = b.own[1:]
	return b.beginOwn(waiting)
}

func TestPartitionsWithLittleToDoShareARound(t *testing.T) {
	queued := newTestBacklog()
	queued.poll(0, 1, nil)
	queued.poll(1, 1, nil)
	queued.poll(0, 2, nil)
	queued.poll(2, sharedRecords+1, nil)
	shared := queued.beginShared()
	expect.Equal(t, "the shared round", fmt.Sprint(len(shared), len(shared[0].records), len(shared[1].records)), "2 3 1")
	expect.Equal(t, "the partition with a round of its own", queued.beginNextOwn()[0].Partition, 2)

	shared[0].handled, shared[1].handled = 1, 1
	queued.finish(shared)
	expect.Equal(t, "the first offset that did not fit, now in its own round", queued.beginNextOwn()[0].records[0].Offset, 2)
}

func TestAPartitionIsPausedWhileItHoldsMoreThanIsFree(t *testing.T) {
	queued := newTestBacklog()
	queued.poll(0, 7, megabyte)
	expect.Equal(t, "paused at 7 MiB", len(queued.paused), 0)
	queued.poll(0, 10, megabyte)
	queued.poll(1, 10, nil)
	expect.Equal(t, "paused at 17 MiB", fmt.Sprint(queued.paused), "map[0:true]")

	round := queued.beginNextOwn()
	round[0].handled = 13
	queued.finish(round)
	expect.Equal(t, "paused at 4 MiB", len(queued.paused), 0)
}

func TestARevocationWaitsForTheRoundAndThenDropsAndResumesThePartition(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		queued := newTestBacklog()
		queued.poll(0, 50, megabyte)
		round := queued.beginNextOwn()
		var revoked, roomy bool
		go func() {
			queued.revoke(kafka.Partitions{"events": {0}})
			revoked = true
		}()
		go func() { roomy = queued.awaitRoom() }()
		synctest.Wait()
		expect.Equal(t, "revoked, or polled again, during the round", revoked || roomy, false)

		round[0].handled = 1
		queued.finish(round)
		synctest.Wait()
		expect.Equal(t, "revoked and polled again after it", revoked && roomy, true)
		expect.Equal(t, "pauses, rounds and bytes that are left", len(queued.paused)+len(queued.own)+queued.bytes, 0)
	})
}

func TestNoRoundBeginsAfterOneHasFailed(t *testing.T) {
	queued := newTestBacklog()
	queued.poll(0, 1, nil)
	failed := queued.beginShared()
	queued.poll(1, 1, megabyte)
	queued.fail(failed)
	queued.poll(0, 1, nil)
	expect.Equal(t, "portions", len(queued.beginShared())+len(queued.beginNextOwn()), 0)
}

func TestRecordsAfterAPauseAreCheckedAgainstTheAnchorByThemselves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		queued := newTestBacklog()
		queued.poll(0, 2, nil)
		time.Sleep(2 * recheckAfter)
		queued.poll(0, 1, nil)
		round := queued.beginShared()
		expect.Equal(t, "records before the pause", len(round[0].records), 2)
		round[0].handled = 2
		queued.finish(round)
		expect.Equal(t, "the next round knows of it", queued.beginShared()[0].afterPause, true)
	})
}

func TestAStalledPartitionIsPausedEvenWhereOthersAreNot(t *testing.T) {
	queued := newTestBacklog()
	queued.slowToResume = true
	queued.poll(0, 1, nil)
	queued.poll(1, 20, megabyte)
	portions := queued.beginShared()
	portions[0].lacksSchema = true
	queued.finish(portions)
	waiting := portions[0].queue
	expect.Equal(t, "the records to look up", len(queued.beginLookUp(waiting)), 1)
	queued.stall(waiting)
	expect.Equal(t, "the paused partitions", fmt.Sprint(queued.paused), "map[0:true]")
	queued.finishLookUp(waiting, lookedUp{})
	expect.Equal(t, "the paused partitions", fmt.Sprint(queued.paused), "map[]")
	expect.Equal(t, "the records of the next round", len(queued.beginShared()[0].records), 1)
}
