package simulation

import (
	"maps"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
)

// ledgerHash follows claim.lua and write.lua. Its times are Unix milliseconds by Redis's clock.
type ledgerHash struct {
	claim
	sequence, position    int64
	activeAt, unsafeUntil int64
	pages                 map[int64][]delivery.Pointer
	marks                 map[delivery.Source]delivery.Watermark
	health                map[ids.Endpoint]delivery.Health
}

type claim struct{ token, generation int64 }

func (h *ledgerHash) empty() {
	h.pages, h.marks, h.health = map[int64][]delivery.Pointer{}, map[delivery.Source]delivery.Watermark{}, map[ids.Endpoint]delivery.Health{}
}

func (h *ledgerHash) pointers() (all []delivery.Pointer) {
	for first := int64(0); first < h.position; first += delivery.PageSize {
		all = append(all, h.pages[first]...)
	}
	return all
}

// keys is what a failover can set back.
type keys struct {
	ledgers []ledgerHash
	seen    map[string]delivery.Origin
	// streams has, for each input partition, the stream of each offset that is decided.
	streams [2][]delivery.Stream
}

func (k keys) clone() keys {
	copied := keys{slices.Clone(k.ledgers), maps.Clone(k.seen), [2][]delivery.Stream{slices.Clone(k.streams[0]), slices.Clone(k.streams[1])}}
	for index := range copied.ledgers {
		each := &copied.ledgers[index]
		each.pages, each.marks, each.health = maps.Clone(each.pages), maps.Clone(each.marks), maps.Clone(each.health)
	}
	return copied
}

type redis struct {
	keys
	host   *process
	tokens int64
	// replica is nil unless a failover is coming.
	replica *keys
	// scripts is nil, or the real ledger, which must give the same answers.
	scripts *scripts
}

func (r *redis) create(w *world, partitions int) {
	r.host, r.keys = w.newProcess("redis"), keys{ledgers: make([]ledgerHash, partitions), seen: map[string]delivery.Origin{}}
	for index := range r.ledgers {
		r.ledgers[index].empty()
	}
}

func (r *redis) duplicates(sightings []dedupe.Sighting) []bool {
	duplicates := make([]bool, len(sightings))
	for index, each := range sightings {
		if owner, seen := r.seen[each.EventID]; seen {
			duplicates[index] = owner != each.Origin
		} else {
			r.seen[each.EventID] = each.Origin
		}
	}
	return duplicates
}

func (r *redis) finish(sightings []dedupe.Sighting) {
	for _, each := range sightings {
		if r.seen[each.EventID] == each.Origin {
			r.seen[each.EventID] = dedupe.Finished(each.Origin)
		}
	}
}

// agree follows streams.lua, and gives each offset a run of its own.
func (r *redis) agree(proposal dedupe.Proposal) (agreed []dedupe.Run) {
	decided := &r.streams[proposal.Source.Partition]
	if known := int64(len(*decided)); known < proposal.First || known == 0 {
		*decided = append(*decided, make([]delivery.Stream, max(proposal.First, proposal.LogEnd)-known)...)
	}
	for offset := proposal.First; offset <= proposal.Last; offset++ {
		if offset == int64(len(*decided)) {
			*decided = append(*decided, streamAt(proposal.Runs, offset))
		}
		agreed = append(agreed, dedupe.Run{First: offset, Last: offset, Stream: (*decided)[offset]})
	}
	if r.scripts != nil {
		r.scripts.agree(r.host, proposal, agreed)
	}
	return agreed
}

func streamAt(runs []dedupe.Run, offset int64) delivery.Stream {
	if index := slices.IndexFunc(runs, func(run dedupe.Run) bool { return run.First <= offset && offset <= run.Last }); index >= 0 {
		return runs[index].Stream
	}
	return delivery.Stream{}
}

func (r *redis) claim(partition int32) (claim, delivery.Ledger) {
	hash, now := &r.ledgers[partition], r.host.clock().UnixMilli()
	if hash.activeAt > 0 {
		hash.unsafeUntil = max(hash.unsafeUntil, hash.activeAt+delivery.Lease.Milliseconds())
	}
	r.tokens++
	hash.claim, hash.sequence, hash.activeAt = claim{r.tokens, hash.generation + 1}, 0, 0
	found := delivery.Ledger{Position: hash.position, Pages: delivery.Paginate(hash.pointers()), Watermarks: maps.Clone(hash.marks), Health: maps.Clone(hash.health)}
	if hash.unsafeUntil > 0 {
		found.Unreleased, found.LeaseLeft = true, time.Duration(hash.unsafeUntil-now)*time.Millisecond
	}
	if r.scripts != nil {
		r.scripts.claim(r.host, partition, hash.claim, found)
	}
	return hash.claim, found
}

func (r *redis) write(under claim, write *core.Write) delivery.Verdict {
	verdict := r.ledgers[write.Partition].write(r.host.clock(), under, write)
	if r.scripts != nil {
		r.scripts.write(r.host, under, write, verdict)
	}
	return verdict
}

func (h *ledgerHash) write(now time.Time, under claim, write *core.Write) delivery.Verdict {
	switch own := h.token == under.token; {
	case own && write.Sequence <= h.sequence:
		return delivery.Applied
	case !own && h.generation >= under.generation:
		return delivery.Fenced
	case write.Replace:
		h.empty()
	case !own || write.Sequence > h.sequence+1:
		return delivery.Gap
	}
	h.claim, h.sequence, h.position, h.activeAt = under, write.Sequence, write.Position, 0
	if !write.Release {
		h.activeAt = now.Truncate(time.Microsecond).Add(time.Millisecond - 1).UnixMilli()
	}
	for first, page := range write.Pages {
		h.pages[first] = slices.Collect(page.All())
		if page.Len() == 0 {
			delete(h.pages, first)
		}
	}
	maps.Copy(h.marks, write.Watermarks)
	maps.Copy(h.health, write.Health)
	for _, source := range write.Expired {
		delete(h.marks, source)
	}
	for _, id := range write.Forgotten {
		delete(h.health, id)
	}
	return delivery.Applied
}

// failOver loses the writes of the next while.
func (r *redis) failOver(after time.Duration) {
	w := r.host.world
	r.replica = new(r.clone())
	restore := func() {}
	if r.scripts != nil {
		restore = r.scripts.snapshot()
	}
	w.after(after, func() {
		r.keys, r.replica = *r.replica, nil
		restore()
		w.note("writes lost", r.host.name, "")
	})
}
