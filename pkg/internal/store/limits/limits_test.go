package limits

import (
	"fmt"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

func hit(partnerID string, name limit.Name, age time.Duration) limit.Hit {
	return limit.Hit{PartnerID: partnerID, Limit: name, At: time.Now().Add(-age)}
}

func TestTheHitsOfSeveralProcessesAreMergedAndOldOnesLeftOut(t *testing.T) {
	ctx, store := t.Context(), Store{Client: stack.Redis(t), Prefix: names.Prefix(stack.Prefix())}
	expect.NoError(t, store.Add(ctx, nil))
	expect.Equal(t, "keys without a hit", store.Client.Exists(ctx, store.keys()...).Val(), 0)

	latest := hit("zeta", limit.MaxWaiting, 0)
	expect.NoError(t, store.Add(ctx, []limit.Hit{latest, hit("past", limit.MaxWaiting, limit.Lasts), hit("no\xfftext", limit.MaxWaiting, 0)}))
	for range 2 {
		expect.NoError(t, store.Add(ctx, []limit.Hit{hit("zeta", limit.MaxWaiting, limit.Lasts/2), hit("acme", limit.BytesInFlight, 0)}))
	}
	hits, err := store.Recent(ctx)
	expect.NoError(t, err)
	var listed []string
	for _, each := range hits {
		listed = append(listed, each.PartnerID+" "+string(each.Limit))
		expect.Equal(t, "the latest hit is kept", each.At.After(latest.At.Add(-limit.Lasts/4)), true)
	}
	expect.Equal(t, "hits", fmt.Sprint(listed), "[acme bytes_in_flight zeta max_waiting]")
	life := store.Client.PTTL(ctx, store.keys()[0]).Val()
	expect.Equal(t, "the key expires", life > 0 && life <= limit.Lasts, true)
}

func TestOnlyTheLatestHitsAreKept(t *testing.T) {
	ctx, store := t.Context(), Store{Client: stack.Redis(t), Prefix: names.Prefix(stack.Prefix())}
	var crowd []limit.Hit
	for index := range limit.MaxTracked {
		crowd = append(crowd, hit(fmt.Sprint("p", index), limit.RequestsInFlight, limit.Lasts/2))
	}
	expect.NoError(t, store.Add(ctx, crowd))
	expect.NoError(t, store.Add(ctx, []limit.Hit{hit("acme", limit.MaxWaiting, 0)}))
	expect.Equal(t, "members", store.Client.ZCard(ctx, store.keys()[0]).Val(), limit.MaxTracked)
	hits, err := store.Recent(ctx)
	expect.NoError(t, err)
	expect.Equal(t, "the first", hits[0].PartnerID, "acme")
}
