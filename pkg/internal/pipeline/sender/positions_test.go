package sender

import (
	"fmt"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestAnotherEventAtThePositionOfOneThatWasSentStopsEveryOwner(t *testing.T) {
	t.Parallel()
	sender, receiver := newRig(t), harness.NewReceiver(t, nil)
	endpoint := storetest.NewEndpoint("acme", receiver.URL)
	sender.Put(endpoint)
	sender.Write(sender.steps(endpoint, 1, 0, 1)...)
	stop := sender.start()
	receiver.Await(1)
	stop()

	sender.published = 0
	sender.Write(sender.steps(endpoint, 1, 1, 2)...)
	for range 2 {
		expect.Contains(t, fmt.Sprint(storetest.RunBriefly(t, sender.role())), "partition 0 offset 1", "is of another event", "waybill backfill")
	}
}

func TestALedgerWhosePositionIsPastADeliveryThatItNeverReadStopsTheSender(t *testing.T) {
	t.Parallel()
	sender := newRig(t)
	endpoint := storetest.NewEndpoint("acme", harness.NewReceiver(t, nil).URL)
	sender.Put(endpoint)
	sender.Write(sender.steps(endpoint, 1, 0, 3)...)
	expect.NoError(t, ledger.Store{Client: sender.Redis, Prefix: sender.Cluster.Prefix}.Replace(t.Context(), 0, delivery.Ledger{Position: 2}))
	expect.Contains(t, fmt.Sprint(storetest.RunBriefly(t, sender.role())), "partition 0 offset 1", "--all-ledgers")
}
