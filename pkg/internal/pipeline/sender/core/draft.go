package core

import (
	"maps"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// draft is a write that is being put together. Most are complete at once, but one that replaces a large ledger takes many slices.
//
// The position, the watermarks and the deliveries to settle are fixed at its start. Pages and health are taken as they are when their
// turn comes. They may so be ahead, which does no harm: they only ever show what Kafka has recorded, and the next write has them again.
type draft struct {
	write *Write
	// pages and health are the keys that had changed. A replacement takes all keys instead.
	pages, health sortedSet
	// These are the keys from which to go on.
	nextPage, nextHealth int64
	complete             bool
}

func (p *Partition) startDraft(release bool) {
	taken := p.changes
	p.changes, p.writing = changes{}, true
	p.sequence++
	write := &Write{
		LedgerWrite: delivery.LedgerWrite{Partition: p.number, Sequence: p.sequence, Replace: taken.everything, Release: release, Position: p.position},
		owner:       p, settles: taken.settles,
	}
	if write.Replace {
		write.Watermarks = maps.Clone(p.watermarks)
	}
	for source := range taken.watermarks {
		if watermark, kept := p.watermarks[source]; kept {
			put(&write.Watermarks, source, watermark)
		} else {
			write.Expired = append(write.Expired, source)
		}
	}
	for _, id := range taken.forgotten {
		if p.endpoints[id] == nil {
			write.Forgotten = append(write.Forgotten, id)
		}
	}
	p.draft = &draft{write: write, pages: taken.pages, health: taken.health}
}

func (c *Core) continueDraft(owned *Partition) {
	current := owned.draft
	if current == nil || current.complete {
		return
	}
	for first, exists := owned.nextDraftPage(); exists; first, exists = owned.nextDraftPage() {
		if !c.slicing.spend(1) {
			return
		}
		page, work := owned.page(first, current.write.Position)
		put(&current.write.Pages, first, page)
		current.nextPage, c.slicing.left = first+delivery.PageSize, c.slicing.left-work
	}
	for index, exists := owned.nextDraftHealth(); exists; index, exists = owned.nextDraftHealth() {
		if !c.slicing.spend(1) {
			return
		}
		if known := owned.endpointList[index]; known != nil {
			put(&current.write.Health, known.id, known.recordedHealth)
		}
		current.nextHealth = index + 1
	}
	current.complete = true
}

func (p *Partition) nextDraftPage() (first int64, exists bool) {
	if write := p.draft.write; write.Replace {
		next, exists := p.pointers.ceiling(p.draft.nextPage)
		return delivery.PageOf(next.key), exists && next.key < write.Position
	}
	next, exists := p.draft.pages.ceiling(p.draft.nextPage)
	return next.key, exists
}

func (p *Partition) nextDraftHealth() (index int64, exists bool) {
	if p.draft.write.Replace {
		return p.draft.nextHealth, p.draft.nextHealth < int64(len(p.endpointList))
	}
	next, exists := p.draft.health.ceiling(p.draft.nextHealth)
	return next.key, exists
}

// page leaves out what was read from a position on.
func (p *Partition) page(first, position int64) (_ delivery.Page, work int) {
	pointers, end := make([]delivery.Pointer, 0, delivery.PageSize), min(first+delivery.PageSize, position)
	p.pointers.ascend(first, func(each keyed[compactPointer]) bool {
		if each.key < end {
			pointers = append(pointers, p.expand(each))
			if each.item.attempts == seeTracked {
				work++
			}
		}
		return each.key < end
	})
	return delivery.NewPage(pointers), work + len(pointers)/8
}
