package api

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/pkg/internal/web/throttle"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

// turnsAtOnce is how many of a partner's requests the throttle lets work together.
func turnsAtOnce() int { return max(2, runtime.GOMAXPROCS(0)/2) }

func admitted(t *testing.T, a *API) caller {
	t.Helper()
	turn, err := a.Throttle.Admit("acme")
	expect.NoError(t, err)
	return caller{partnerID: "acme", turn: turn}
}

func newKeyring(t *testing.T) secret.Keyring {
	t.Helper()
	keyring, err := secret.ParseKeyring(secret.Generate(""))
	expect.NoError(t, err)
	return keyring
}

// slowResolver takes a second to give an address that is not public.
type slowResolver struct{}

func (slowResolver) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	<-time.After(time.Second)
	return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
}

func TestWaitingForDNSTakesNoTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, start := &API{Throttle: throttle.New(nil, nil), Guard: &egress.Guard{Resolver: slowResolver{}}}, time.Now()
		var requests sync.WaitGroup
		for range turnsAtOnce() + 1 {
			who := admitted(t, a)
			expect.NoError(t, who.turn.Run(t.Context()))
			requests.Go(func() {
				defer who.turn.Close()
				var changes apitypes.EndpointChanges
				changes.URL = apitypes.Given("https://hooks.example/")
				_, err := a.prepareEdit(t.Context(), who, changes)
				expect.Contains(t, fmt.Sprint(err), "is not public")
			})
		}
		requests.Wait()
		expect.NoError(t, admitted(t, a).turn.Run(t.Context()))
		expect.Equal(t, "synctest's time for all", time.Since(start), time.Second)
	})
}

func TestARepeatReadsItsStoredAnswerInATurn(t *testing.T) {
	a := &API{Throttle: throttle.New(nil, nil), Ledger: ledger.Store{Client: stack.Redis(t)}, Keyring: newKeyring(t)}
	key := names.Prefix(stack.Prefix()).Key("answer.00", "repeated")
	expect.NoError(t, a.storeAnswer(caller{}, key, storedAnswer{Status: 201}))
	var working []caller
	for range turnsAtOnce() {
		who := admitted(t, a)
		expect.NoError(t, who.turn.Run(t.Context()))
		working = append(working, who)
	}
	impatient, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := a.claimKey(impatient, admitted(t, a), key)
	expect.Equal(t, "it waits while all turns are taken", err != nil, true)

	for _, who := range working {
		who.turn.Close()
	}
	earlier, err := a.claimKey(t.Context(), admitted(t, a), key)
	expect.NoError(t, err)
	expect.Equal(t, "the stored status", earlier.Status, 201)
}

func TestStoppedEndpointsOfOneURLCostNoQuestionToRedis(t *testing.T) {
	const url = "https://hooks.example/"
	keyring, claimant := newKeyring(t), storetest.NewEndpoint("acme", url)
	withOthers := func(statuses ...policy.Status) *registry.Registry {
		objects, err := registry.Collect(keyring, func(change *registry.Change) {
			change.PutPartner(registry.Partner{ID: "acme", Profile: "standard"})
			for _, status := range statuses {
				other := storetest.NewEndpoint("acme", url)
				other.Status = status
				change.PutEndpoint(other)
			}
		})
		expect.NoError(t, err)
		return objects.Open(keyring)
	}
	withoutRedis := &API{Registry: withOthers(policy.Paused, policy.Disabled, policy.PendingApproval)}
	expect.NoError(t, withoutRedis.checkClaim(t.Context(), &claimant, soleClaim))

	a := &API{Registry: withOthers(policy.Paused, policy.Active), Ledger: ledger.Store{Client: stack.Redis(t), Prefix: names.Prefix(stack.Prefix())}}
	refusal, refused := errors.AsType[*apiError](a.checkClaim(t.Context(), &claimant, soleClaim))
	expect.Equal(t, "an active one keeps its URL", refused && refusal.status == 409, true)
}
