package fanout

import (
	"context"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
)

// The sender drops a delivery that lies behind the watermark of its stream. So deferred events stay on their partition's own stream,
// the zero one, and those that overtake them go on another, which only this process extends. The group's offset stays at the oldest
// deferred event. Whatever Redis forgets, and whichever release reads on from there, the worst is then a repeat and never a loss.

var inOrder delivery.Stream

// triage gives each event its stream, and defers the fresh ones that must wait. The arrivals of one Line lie together.
func (r Router) triage(ctx context.Context, arrivals []Arrival, verdicts []verdict, now time.Time) error {
	var proposals []dedupe.Proposal
	var ends []int
	for first, end := 0, 0; first < len(arrivals); first = end {
		for end < len(arrivals) && arrivals[end].Line == arrivals[first].Line {
			end++
		}
		proposals, ends = append(proposals, r.propose(arrivals[first:end], verdicts[first:end], now)), append(ends, end)
	}
	if len(proposals) == 0 {
		return nil
	}
	agreed, err := r.Dedupe.Agree(ctx, proposals)
	if err != nil {
		return err
	}
	index := 0
	for place, runs := range agreed {
		for ; index < ends[place]; index++ {
			each := &arrivals[index]
			for len(runs) > 0 && runs[0].Last < each.Origin.Offset {
				runs = runs[1:]
			}
			if len(runs) > 0 && runs[0].First <= each.Origin.Offset {
				each.Stream = runs[0].Stream
			}
			if verdicts[index] == fresh && each.Line.holdBack(each) {
				verdicts[index] = deferred
			}
		}
	}
	return nil
}

// propose wishes the process's own stream for each event that would otherwise wait only because of its stream.
func (r Router) propose(arrivals []Arrival, verdicts []verdict, now time.Time) dedupe.Proposal {
	line, first := arrivals[0].Line, arrivals[0].Origin
	proposal := dedupe.Proposal{
		Source: delivery.Source{ID: first.ID, Partition: first.Partition},
		First:  first.Offset, Last: arrivals[len(arrivals)-1].Origin.Offset, After: line.proposed, LogEnd: line.logEnd,
	}
	line.proposed, line.logEnd = proposal.Last, 0
	blocked, inRun := line.hasStream(inOrder), false
	deferring := map[string]bool{}
	for index := range arrivals {
		each, partnerID := &arrivals[index], arrivals[index].Event.PartnerID
		switch offset := each.Origin.Offset; {
		case verdicts[index] == fresh && (each.Costly || blocked && (deferring[partnerID] || line.hasPartner(partnerID))):
			deferring[partnerID], blocked, inRun = true, true, false
		case inRun:
			proposal.Runs[len(proposal.Runs)-1].Last = offset
		case blocked:
			proposal.Runs, inRun = append(proposal.Runs, dedupe.Run{First: offset, Last: offset, Stream: r.ownStream(line, now)}), true
		}
	}
	return proposal
}

// ownStream makes a new one if need be. An event of the old one is in the line only if Redis did not take a proposal whole.
func (r Router) ownStream(line *Line, now time.Time) delivery.Stream {
	if line.own == inOrder || now.Sub(line.ownSince) > streamLife || line.hasStream(line.own) {
		line.own, line.ownSince = r.NewStream(), now
	}
	return line.own
}

// finishOvertakers follows the write of the events. A process that does not learn their streams then passes over them, where it would repeat them.
func (r Router) finishOvertakers(ctx context.Context, arrivals []Arrival, verdicts []verdict) error {
	var written []dedupe.Sighting
	for index := range arrivals {
		if each := &arrivals[index]; verdicts[index] == fresh && each.Stream != inOrder {
			written = append(written, r.sightingOf(each))
		}
	}
	if len(written) == 0 {
		return nil
	}
	return r.Dedupe.Finish(ctx, written)
}
