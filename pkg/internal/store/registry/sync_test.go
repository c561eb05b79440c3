package registry_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

// afterScripts calls a function with the reply of each script that a client has run.
type afterScripts func(reply []string) error

func (afterScripts) DialHook(next redis.DialHook) redis.DialHook { return next }

func (afterScripts) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (after afterScripts) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, command redis.Cmder) error {
		err := next(ctx, command)
		if script, is := command.(*redis.Cmd); is && err == nil {
			reply, _ := script.StringSlice()
			return after(reply)
		}
		return err
	}
}

func TestALargeRegistryIsReadInPagesWhileItChangesAndTheReaderIsInterrupted(t *testing.T) {
	const partners = 2500
	ctx, prefix, random := t.Context(), names.Prefix(stack.Prefix()), rand.New(rand.NewPCG(1, 1))
	writer := registry.New(stack.Redis(t), prefix, secret.Keyring{})
	expect.NoError(t, writer.Install(ctx, home, false))
	update := func(decide func(*registry.Change)) {
		expect.NoError(t, writer.Update(ctx, func(change *registry.Change) error { decide(change); return nil }))
	}
	// Those of one update share a version, so pages end in the middle of one.
	for first := 0; first < partners; first += 1250 {
		update(func(change *registry.Change) {
			for number := first; number < first+1250; number++ {
				change.PutPartner(registry.Partner{ID: fmt.Sprint("p", number)})
			}
		})
	}

	client, pages, largest := stack.Redis(t), 0, 0
	errCut := errors.New("the connection was cut")
	client.AddHook(afterScripts(func(reply []string) error {
		if len(reply) < 100 {
			return nil
		}
		pages, largest = pages+1, max(largest, len(reply))
		update(func(change *registry.Change) {
			change.PutPartner(registry.Partner{ID: fmt.Sprint("p", random.IntN(partners)), Name: fmt.Sprint("changed at page ", pages)})
			change.RemovePartner(fmt.Sprint("p", random.IntN(partners)))
			if pages == 2 {
				// The reader was to go on after this one.
				change.PutPartner(registry.Partner{ID: reply[len(reply)-2][len("partner/"):], Name: "moved"})
			}
		})
		if pages%3 == 0 {
			return errCut
		}
		return nil
	}))
	reader := registry.New(client, prefix, secret.Keyring{})
	for tries := 0; reader.Version() != writer.Version(); tries++ {
		if err := reader.Sync(ctx); tries == 20 || err != nil && !errors.Is(err, errCut) {
			t.Fatalf("try %d: %v", tries, err)
		}
	}
	if pages < 5 || largest > 1100 {
		t.Errorf("%d pages, the largest with %d values", pages, largest)
	}
	expect.Equal(t, "partners", len(reader.Partners()), len(writer.Partners()))
	for _, partner := range writer.Partners() {
		if read := reader.Partner(partner.ID); read == nil || read.Name != partner.Name {
			t.Errorf("%+v was read as %+v", partner, read)
		}
	}
}

func TestABrokerWithoutTopicIDsIsKnownByItsCluster(t *testing.T) {
	const none = "AAAAAAAAAAAAAAAAAAAAAA=="
	objects := registry.New(stack.Redis(t), names.Prefix(stack.Prefix()), secret.Keyring{})
	expect.NoError(t, objects.Install(t.Context(), registry.Home{TopicID: none}, false))
	for _, step := range []struct {
		what string
		home registry.Home
		fits bool
	}{
		{"the first start that knows the cluster", registry.Home{TopicID: none, ClusterID: "east"}, true},
		{"a mirror", registry.Home{TopicID: none, ClusterID: "west"}, false},
		{"a mirror with topic ids", registry.Home{TopicID: "copy", ClusterID: "west"}, false},
		{"the same cluster after it gained topic ids", registry.Home{TopicID: "first", ClusterID: "east"}, true},
		{"the topic made anew", registry.Home{TopicID: "second", ClusterID: "east"}, false},
	} {
		expect.Equal(t, step.what, objects.Install(t.Context(), step.home, true) == nil, step.fits)
	}
}
