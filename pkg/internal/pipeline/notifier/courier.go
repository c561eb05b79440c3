package notifier

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	sendTimeout = 30 * time.Second
	// idleCheck is how soon a courier sees work that another process has left behind.
	idleCheck = 5 * time.Second
	// rereadInterval is how often a courier reads all of the schedule, in case Redis's clock has gone back.
	rereadInterval = time.Minute
	// stopGrace lets a try in flight end, and then as long again to be recorded, so that a stop repeats no message.
	stopGrace   = 2 * time.Second
	settlePause = 250 * time.Millisecond
)

// served is how a party's turn ended.
type served struct {
	party   party
	outcome outcome
	err     error
}

// dispatch sends what is due. It alone uses the turns, and it waits for the tries that it has started.
func (s *session) dispatch(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var tries sync.WaitGroup
	defer tries.Wait()
	defer cancel()
	line, finished := newTurns(s.channel), make(chan served, s.atOnce)
	var from int64
	for reread := time.Now(); ctx.Err() == nil; {
		if time.Since(reread) > rereadInterval {
			from, reread = 0, time.Now()
		}
		read, err := s.lineUp(ctx, line, from)
		if err != nil {
			return err
		}
		from = read.next
		owner, due, idle := line.take(time.Now())
		if due != "" {
			tries.Go(func() {
				ended, err := s.serve(ctx, due)
				finished <- served{owner, ended, err}
			})
			continue
		}
		select {
		case <-ctx.Done():
		case <-s.arrived:
		case <-time.After(min(idle, read.wait, idleCheck)):
		case done := <-finished:
			if done.err != nil {
				return done.err
			}
			paced := line.finish(time.Now(), done.party, done.outcome)
			if paced {
				s.Limits.Reached(done.party.partnerID, limit.AlertRate)
			}
		}
	}
	return nil
}

// lineUp adds a page of the schedule to the turns.
func (s *session) lineUp(ctx context.Context, line *turns, from int64) (page, error) {
	read, err := s.outbox.dueSince(ctx, from)
	if err != nil || len(read.queues) == 0 {
		return read, err
	}
	if err := s.Registry.Sync(ctx); err != nil {
		return read, err
	}
	for _, due := range read.queues {
		line.add(s.partyOf(due.address()), due)
	}
	return read, nil
}

// partyOf gives one party to all that belongs to no partner: invalid events, and endpoints that the registry has forgotten.
func (s *session) partyOf(to address) party {
	endpoint, _ := ids.ParseEndpoint(to.endpointID) // One that is not valid is not in the registry.
	if target := s.Registry.Target(endpoint); target != nil {
		return party{to.audience, target.PartnerID}
	}
	return party{to.audience, to.partnerID}
}

// serve tries a queue's first notice. The outcome is zero if there was none to claim.
func (s *session) serve(ctx context.Context, due queue) (outcome, error) {
	if err := s.Registry.Sync(ctx); err != nil {
		return outcome{}, err
	}
	sending, cancelSending := wait.WithGrace(ctx, stopGrace)
	defer cancelSending()
	recording, cancelRecording := wait.WithGrace(ctx, 2*stopGrace)
	defer cancelRecording()
	held, err := s.outbox.claim(sending, due)
	if held == nil {
		return outcome{}, err
	}
	to := due.address()
	var waiting notice
	ended := outcome{result: unreadable, cause: "its record in Redis is damaged"}
	if json.Unmarshal(held.notice, &waiting) == nil {
		ended = s.try(sending, waiting, to)
	}
	var spacing time.Duration
	if to.summary || waiting.Incident.Kind == record.AlertDeadLetter {
		spacing = s.Channels.digestInterval
	}
	var decided settlement
	ended.result, decided = decide(ended.result, held.deferrals, spacing)
	s.report(ended, waiting.Incident, to.recipient)

	// To give up here would send the message again, so this waits for Redis.
	for tries := 0; ; tries++ {
		if err = s.outbox.settle(recording, held, decided); err == nil || !wait.For(recording, settlePause) {
			return ended, err
		}
		if tries == 0 {
			s.log.Warn("alerts wait: could not record a try", zap.Error(err))
		}
	}
}

func (s *session) try(ctx context.Context, waiting notice, to address) outcome {
	template, wanted := s.stillWanted(waiting, to)
	if !wanted {
		return outcome{result: withdrawn}
	}
	outgoing, err := s.compose(waiting, to, template)
	if err != nil {
		return outcome{result: unreadable, cause: err.Error()}
	}
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	return s.transport.send(ctx, outgoing)
}

// stillWanted also returns the template that the partner has chosen, if any.
func (s *session) stillWanted(waiting notice, to address) (template string, wanted bool) {
	about := waiting.Incident
	if about.Kind == record.AlertDeadLetter {
		return "", true
	}
	subject := record.Subject{PartnerID: about.PartnerID, EndpointID: about.EndpointID}
	if !to.summary {
		recipients, template := s.contacts(subject, about.Kind)
		return template, slices.Contains(recipients, to.recipient)
	}
	for kind := range waiting.Reasons {
		if recipients, _ := s.contacts(subject, record.AlertKind(kind)); slices.Contains(recipients, to.recipient) {
			return "", true
		}
	}
	return "", false
}

func (s *session) report(ended outcome, about incident, recipient string) {
	log := s.log.With(zap.String("kind", string(about.Kind)), zap.String("partner_id", about.PartnerID),
		zap.String("endpoint_id", about.EndpointID), zap.String("recipient", oneLine(recipient, maxFieldBytes)))
	cause := zap.String("cause", ended.cause)
	switch ended.result {
	case sent:
		log.Info("sent an alert")
	case withdrawn:
		log.Info("dropped an alert for someone who is no longer a contact")
	case unavailable:
		log.Warn("alerts wait: the channel is unavailable", cause)
	case deferred:
		log.Warn("an alert waits: the server does not take it for this recipient now", cause)
	case refused, abandoned, unreadable:
		log.Error("gave up on an alert", zap.String("result", string(ended.result)), cause)
	case summarized:
		// No try ends so. The reader counts these.
	}
	s.counter(ended.result).Inc()
}
