package core

// Payloads stay in Kafka, which hands out a stretch of records at a time. Upcoming says which of them are worth keeping.

const (
	// readAheadPointers bounds the deliveries that are looked at for one read, and readAheadOffsets how far from the first they may be.
	readAheadPointers = 4096
	readAheadOffsets  = 4096
	// readBehindOffsets is for jobs that started together, and ask for their payloads in any order.
	readBehindOffsets = 256
	// nearCursor is how many offsets ahead of its endpoint's cursor a delivery of a backlog counts as upcoming.
	nearCursor = 4 * readAheadOffsets
)

// Upcoming is a delivery whose payload a job will soon need.
type Upcoming struct {
	Offset    int64
	PartnerID string
}

// Upcoming returns such deliveries around a job's own, in the order of offsets.
func (c *Core) Upcoming(job *Job) (upcoming []Upcoming) {
	own := job.delivery.endpoint
	if own.gone() {
		return nil
	}
	owner, looked := own.partition, 0
	owner.pointers.ascend(job.Offset-readBehindOffsets, func(each keyed[compactPointer]) bool {
		looked++
		if looked > readAheadPointers || each.key > job.Offset+readAheadOffsets {
			return false
		}
		if target := owner.endpointList[each.item.endpoint]; each.key != job.Offset && target.needsSoon(each) {
			upcoming = append(upcoming, Upcoming{each.key, target.partner.id})
		}
		return true
	})
	return upcoming
}

func (e *endpoint) needsSoon(entry keyed[compactPointer]) bool {
	switch {
	case e.partner == nil:
		return false
	case e.allowance.giveUps > 0 || e.givingUp.length() > 0:
		return entry.key-e.expiry.idleFrom < nearCursor
	case !e.willSend():
		return false
	case entry.item.attempts == seeTracked:
		tracked, _ := e.tracked.get(entry.key)
		_, ready := e.readyRetries.get(entry.key)
		return ready || !tracked.failed || tracked.state == busy
	}
	return e.waiting.length <= soonPending || entry.key-e.lanes.cursor < nearCursor
}
