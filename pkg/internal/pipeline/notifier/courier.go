package notifier

import (
	"context"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	sendTimeout = 30 * time.Second
	// idleCheck is how soon a courier sees work that another process has left behind.
	idleCheck = 5 * time.Second
	// stopGrace lets a try in flight end, and then as long again to be recorded, so that a stop repeats no message.
	stopGrace   = 2 * time.Second
	settlePause = 250 * time.Millisecond
)

// dispatch sends what is due, one message at a time.
func (s *session) dispatch(ctx context.Context) error {
	pace := rate.NewLimiter(s.perSecond, s.burst)
	var outages int64
	for ctx.Err() == nil {
		due, idle, err := s.outbox.next(ctx, idleCheck)
		if err != nil {
			return err
		}
		if idle > 0 {
			select {
			case <-ctx.Done():
			case <-s.arrived:
			case <-time.After(idle):
			}
			continue
		}
		ended, err := s.serve(ctx, due)
		switch {
		case err != nil:
			return err
		case ended.result == unavailable:
			wait.For(ctx, max(outagePause(outages), ended.retryAfter))
			outages++
		case ended.result != "":
			// A message is paid for once it has gone, so the wait is for the next one's token.
			pace.Reserve()
			wait.For(ctx, time.Duration(max(0, 1-pace.Tokens())/float64(s.perSecond)*float64(time.Second)))
			outages = 0
		}
	}
	return nil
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
	var waiting notice
	ended := outcome{result: unreadable, cause: "its record in Redis is damaged"}
	if json.Unmarshal(held.notice, &waiting) == nil {
		ended = s.try(sending, waiting, due.recipient())
	}
	var spacing time.Duration
	if waiting.Incident.Kind == record.AlertDeadLetter {
		spacing = s.Channels.digestInterval
	}
	var decided settlement
	ended.result, decided = decide(ended.result, held.deferrals, spacing)
	s.report(ended, waiting.Incident, due.recipient())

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

func (s *session) try(ctx context.Context, waiting notice, recipient string) outcome {
	var template string
	if about := waiting.Incident; about.Kind != record.AlertDeadLetter {
		var recipients []string
		recipients, template = s.contacts(record.Subject{PartnerID: about.PartnerID, EndpointID: about.EndpointID}, about.Kind)
		if !slices.Contains(recipients, recipient) {
			return outcome{result: withdrawn}
		}
	}
	outgoing, err := s.compose(waiting, recipient, template)
	if err != nil {
		return outcome{result: unreadable, cause: err.Error()}
	}
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	return s.transport.send(ctx, outgoing)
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
	}
	s.counter(ended.result).Inc()
}
