package registry_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

func touch(partnerID string) func(*registry.Change) error {
	return func(change *registry.Change) error {
		change.PutPartner(registry.Partner{ID: partnerID})
		return nil
	}
}

func (r *rig) key(name string) string { return r.prefix.Key("registry", name) }

func (r *rig) inLine() int64 { return r.client.HLen(r.t.Context(), r.key("line")).Val() }

// watchedContext tells when its holder begins to wait.
type watchedContext struct {
	context.Context
	waits func()
}

func (w watchedContext) Done() <-chan struct{} {
	w.waits()
	return w.Context.Done()
}

func TestPartnersAndOperatorsTakeTurnsAtUpdates(t *testing.T) {
	r := newRig(t)
	var updates sync.WaitGroup
	var order []string
	r.change(func(*registry.Change) {
		for _, partnerID := range []string{"loop", "loop", "loop", "quiet", ""} {
			waiting := make(chan struct{})
			ctx := watchedContext{t.Context(), sync.OnceFunc(func() { close(waiting) })}
			updates.Go(func() {
				err := r.UpdateAs(ctx, partnerID, func(*registry.Change) error { order = append(order, partnerID); return nil })
				expect.Equal(t, "the update's error", err, nil)
			})
			<-waiting
		}
	})
	updates.Wait()
	expect.Equal(t, "the order", fmt.Sprintf("%q", order), `["loop" "quiet" "" "loop" "loop"]`)
}

func TestALoopInAnotherProcessBeatsAnUpdateOnlyOnce(t *testing.T) {
	r := newRig(t)
	other, tries := r.process(r.keyring), 0
	var loop sync.WaitGroup
	expect.NoError(t, r.UpdateAs(t.Context(), "quiet", func(change *registry.Change) error {
		tries++
		var done atomic.Bool
		loop.Go(func() {
			expect.Equal(t, "the loop's error", other.UpdateAs(t.Context(), "loop", touch("loop")), nil)
			done.Store(true)
		})
		expect.Eventually(t, "the loop to write or to wait", func() (bool, bool) { return false, done.Load() || r.inLine() == 2 })
		return touch("quiet")(change)
	}))
	loop.Wait()
	expect.Equal(t, "tries", tries, 2)
	entries, err := r.Audit(t.Context(), "", 10)
	expect.NoError(t, err)
	var written []string
	for _, entry := range entries {
		written = append(written, entry.Objects...)
	}
	expect.Equal(t, "the writes", fmt.Sprint(written), "[partner/loop partner/quiet partner/loop]")
	expect.Equal(t, "processes in line", r.inLine(), 0)
}

func TestAProcessThatGivesUpOrDiesLeavesTheLine(t *testing.T) {
	r := newRig(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err := r.Update(ctx, func(change *registry.Change) error {
		if r.inLine() == 1 {
			cancel()
			return ctx.Err()
		}
		return errors.Join(r.process(r.keyring).Update(ctx, touch("other")), touch("own")(change))
	})
	expect.Equal(t, "the error", err, context.Canceled)
	expect.Equal(t, "processes in line", r.inLine(), 0)

	ends := r.client.Time(t.Context()).Val().Add(30 * time.Millisecond).UnixMilli()
	expect.NoError(t, r.client.HSet(t.Context(), r.key("line"), "dead", fmt.Sprint("1 ", ends)).Err())
	expect.NoError(t, r.Update(t.Context(), touch("own")))
	expect.Equal(t, "the update waited for that place to end", r.Version() >= ends, true)
	expect.Equal(t, "processes in line afterwards", r.inLine(), 0)
}

func TestAPartnerThatHasUsedItsAllowanceIsRefusedAlone(t *testing.T) {
	r, ctx := newRig(t), t.Context()
	// All but two and a half of the day's 10,000 changes are used.
	const each = 24 * time.Hour / 10_000
	fullAt := r.client.Time(ctx).Val().Add(24*time.Hour - 5*each/2)
	expect.NoError(t, r.client.Set(ctx, r.key("allowance:loop"), fullAt.UnixMilli(), 0).Err())
	expect.NoError(t, r.UpdateAs(ctx, "loop", touch("loop")))
	expect.NoError(t, r.process(r.keyring).UpdateAs(ctx, "loop", touch("loop")))

	reached, is := errors.AsType[*limit.ReachedError](r.UpdateAs(ctx, "loop", touch("loop")))
	if !is || reached.Limit != limit.RegistryChanges || reached.RetryAfter <= 0 || reached.RetryAfter > each/2 {
		t.Fatalf("the third change got %+v", reached)
	}
	expect.NoError(t, r.UpdateAs(ctx, "quiet", touch("quiet")))
	expect.NoError(t, r.Update(ctx, touch("loop")))
	expect.Equal(t, "audit entries", r.client.XLen(ctx, r.key("audit")).Val(), 4)
	expect.Equal(t, "the allowance expires", r.client.PTTL(ctx, r.key("allowance:loop")).Val() > 0, true)
}

// twice sends each script a second time, as go-redis does after a timeout.
type twice struct{ afterScripts }

func (twice) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, command redis.Cmder) error {
		if _, is := command.(*redis.Cmd); is {
			_ = next(ctx, command)
		}
		return next(ctx, command)
	}
}

func TestAnUpdateThatIsSentTwiceAppliesOnceAndAProcessKeepsOneReceipt(t *testing.T) {
	r, client := newRig(t), stack.Redis(t)
	client.AddHook(twice{})
	repeating := registry.New(client, r.prefix, r.keyring)
	for range 3 {
		expect.NoError(t, repeating.UpdateAs(t.Context(), "acme", touch("acme")))
	}
	expect.Equal(t, "audit entries", r.client.XLen(t.Context(), r.key("audit")).Val(), 3)
	expect.Equal(t, "receipts", len(r.client.Keys(t.Context(), string(r.prefix)+"*receipt:*").Val()), 1)
}
