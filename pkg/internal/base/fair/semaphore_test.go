package fair

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/waybill-hq/waybill/test/expect"
)

func TestKeysTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		semaphore, order := NewSemaphore(1, 1), ""
		semaphore.TryAcquire("a")
		for _, key := range strings.Split("aaaabbc", "") {
			go func() {
				if semaphore.Acquire(t.Context(), key) == nil {
					order += key
					semaphore.Release(key)
				}
			}()
			synctest.Wait()
		}
		semaphore.Release("a")
		synctest.Wait()
		expect.Equal(t, "the order", order, "bcabaaa")
		expect.Equal(t, "keys remembered", len(semaphore.keys), 0)
	})
}

func TestAKeyAtItsShareLeavesTheRestToOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		semaphore := NewSemaphore(3, 2)
		for range 2 {
			expect.Equal(t, "a's share", semaphore.TryAcquire("a"), true)
		}
		ctx, cancel := context.WithCancel(t.Context())
		failure := make(chan error)
		go func() { failure <- semaphore.Acquire(ctx, "a") }()
		synctest.Wait()
		expect.Equal(t, "b gets the last", semaphore.TryAcquire("b"), true)
		expect.Equal(t, "c gets one more", semaphore.TryAcquire("c"), false)
		semaphore.Release("b")
		cancel()
		expect.Equal(t, "a's third", <-failure, context.Canceled)
		semaphore.Release("a")
		semaphore.Release("a")
		expect.Equal(t, "holders and keys left", semaphore.held+len(semaphore.keys)+semaphore.turns.Len(), 0)
	})
}
