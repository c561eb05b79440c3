package throttle

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/test/expect"
)

// Every time in these tests is synctest's.

// onTwoCores does not depend on the machine.
func onTwoCores() *Throttle {
	made := New(&limit.Tracker{}, nil)
	made.slots, made.share = 2, 0.25
	return made
}

func admit(t *testing.T, throttle *Throttle, partnerID string) *Request {
	t.Helper()
	request, err := throttle.Admit(partnerID)
	expect.NoError(t, err)
	return request
}

func limitOf(err error) limit.Name {
	if reached, ok := errors.AsType[*limit.ReachedError](err); ok {
		return reached.Limit
	}
	return ""
}

func TestAFloodGetsItsShareOfTimeAndDelaysNoOtherPartner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const work, length = 10 * time.Millisecond, time.Minute
		throttle, start := onTwoCores(), time.Now()
		ctx, cancel := context.WithTimeout(t.Context(), length)
		defer cancel()
		var done, running atomic.Int64
		var flood sync.WaitGroup
		for range 100 {
			flood.Go(func() {
				for ctx.Err() == nil {
					request := admit(t, throttle, "flood")
					if request.Run(ctx) == nil {
						if together := running.Add(1); together > 2 || together > 1 && time.Since(start) > time.Second {
							t.Errorf("%d requests run at once after %s", together, time.Since(start))
						}
						<-time.After(work)
						running.Add(-1)
						done.Add(1)
					}
					request.Close()
				}
			})
		}
		for range 50 {
			arrived := <-time.After(time.Second)
			for _, partnerID := range []string{"quiet", ""} {
				request := admit(t, throttle, partnerID)
				expect.NoError(t, request.Run(ctx))
				request.Close()
			}
			expect.Equal(t, "the others' wait", time.Since(arrived), 0)
		}
		flood.Wait()
		if share := float64(done.Load()) * work.Seconds() / length.Seconds(); share < 0.23 || share > 0.27 {
			t.Errorf("the flood worked for %.3f of the time, want about 0.25", share)
		}
		hits := throttle.limits.Recent()
		expect.Equal(t, "hits", len(hits), 1)
		expect.Equal(t, "the hit", hits[0].PartnerID+" "+string(hits[0].Limit), "flood api_request_time")
	})
}

func TestARequestThatHungShutsItsPartnerOutOnlyBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle := onTwoCores()
		hung, other, late := admit(t, throttle, "acme"), admit(t, throttle, "acme"), admit(t, throttle, "acme")
		expect.NoError(t, errors.Join(hung.Run(t.Context()), other.Run(t.Context())))
		expect.Equal(t, "a third request", limitOf(late.Run(t.Context())), limit.RequestTime)
		hung.Close()
		other.Close()
		ended := time.Now()
		expect.NoError(t, late.Run(t.Context()))
		expect.Equal(t, "the wait", time.Since(ended), longestWait)
	})
}

func TestOpenRequestsAndLongPollsAreCountedApart(t *testing.T) {
	throttle := onTwoCores()
	var poll, open *Request
	for range MaxLongPolls {
		poll = admit(t, throttle, "acme")
		expect.NoError(t, errors.Join(poll.PauseAsLongPoll(), poll.PauseAsLongPoll()))
	}
	for range MaxOpen {
		open = admit(t, throttle, "acme")
	}
	_, err := throttle.Admit("acme")
	expect.Equal(t, "one more request", limitOf(err), limit.OpenRequests)
	expect.Equal(t, "one more poll", limitOf(open.PauseAsLongPoll()), limit.LongPolls)
	expect.NoError(t, admit(t, throttle, "other").PauseAsLongPoll())
	poll.Close()
	expect.NoError(t, open.PauseAsLongPoll())
	admit(t, throttle, "acme")
}

func TestBodiesAnswersAndPagesWaitForRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle, ctx := onTwoCores(), t.Context()
		first, second := admit(t, throttle, "acme"), admit(t, throttle, "acme")
		expect.NoError(t, first.ReserveBody(ctx, maxBodyBytes))
		expect.Equal(t, "a second body", limitOf(second.ReserveBody(ctx, 1<<20)), limit.RequestBytes)
		expect.NoError(t, admit(t, throttle, "other").ReserveBody(ctx, maxBodyBytes))

		expect.NoError(t, first.HoldAnswer(ctx, 2*maxAnswerBytes))
		expect.Equal(t, "an answer behind one that is never read", limitOf(admit(t, throttle, "acme").HoldAnswer(ctx, 1<<20)), limit.RequestBytes)
		expect.NoError(t, admit(t, throttle, "acme").HoldAnswer(ctx, SmallBytes))
		expect.NoError(t, second.Run(ctx))
		start := time.Now()
		time.AfterFunc(3*time.Second, first.Close)
		expect.NoError(t, second.HoldAnswer(ctx, 1<<20))
		expect.Equal(t, "the wait for an unread answer", time.Since(start), 3*time.Second)
		expect.NoError(t, second.ReserveBody(ctx, maxBodyBytes))

		for range MaxPages {
			_, err := throttle.OpenPage(ctx, "acme")
			expect.NoError(t, err)
		}
		_, err := throttle.OpenPage(ctx, "acme")
		expect.Equal(t, "one more page", limitOf(err), limit.PortalPages)
	})
}

func TestOnlyAFloodOfRefusalsIsHeldBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle, request, start := onTwoCores(), httptest.NewRequest(http.MethodGet, "/", nil), time.Now()
		for range promptBurst {
			throttle.Damp(request, "acme")
		}
		throttle.Damp(request, "other")
		throttle.Damp(request, "")
		expect.Equal(t, "within the burst", time.Since(start), 0)
		throttle.Damp(request, "acme")
		expect.Equal(t, "beyond it", time.Since(start), dampingTime)
	})
}
