package fanout

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

// nowhere is never called, since no sender runs.
const nowhere = "https://127.0.0.1:1/"

func newRole(installed *storetest.Installation) Role {
	return Role{
		Cluster: installed.Cluster, Registry: installed.NewRegistry(), Metrics: metrics.New(), Logger: zap.NewNop(), KeyWarning: new(sync.Once), FormatWarnings: new(sync.Map),
		Dedupe: dedupe.Store{Client: installed.Redis, Prefix: installed.Cluster.Prefix, Window: time.Hour},
	}
}

func deliveries(t *testing.T, installed *storetest.Installation, count int) (all []*delivery.Delivery) {
	t.Helper()
	for _, written := range installed.Consume(names.Deliveries, count) {
		decoded, err := record.DecodeDelivery(written.Value)
		expect.NoError(t, err)
		expect.Equal(t, "the partition", written.Partition, installed.Registry.Target(decoded.Endpoint).Partition)
		all = append(all, decoded)
	}
	return all
}

// eventsAt lists the ids of the events that went to an endpoint, in their order.
func eventsAt(endpoint registry.Endpoint, all []*delivery.Delivery) string {
	var eventIDs []string
	for _, each := range all {
		if each.Endpoint == endpoint.ID {
			eventIDs = append(eventIDs, each.Event.ID)
		}
	}
	return strings.Join(eventIDs, " ")
}

func TestEachEndpointGetsWhatItsTypesAndFilterWant(t *testing.T) {
	t.Parallel()
	installed := storetest.Install(t)
	all, invoices, large, stranger := storetest.NewEndpoint("acme", nowhere), storetest.NewEndpoint("acme", nowhere), storetest.NewEndpoint("acme", nowhere), storetest.NewEndpoint("other", nowhere)
	invoices.Types, large.Filter, large.Partition = []string{"invoice.*"}, "data.total > 100", 1
	installed.Put(all, invoices, large, stranger)
	installed.Start(newRole(installed).Run)

	const spelled = `{"total":599.00,"note":"\u00e9<&>"}`
	installed.Publish(harness.Event("acme", "d", "small", `{"total":1}`), harness.Event("acme", "d", "unreadable", `{}`), harness.Event("acme", "d", "large", spelled))
	written := deliveries(t, installed, 5)
	expect.Equal(t, "at the endpoint for all", eventsAt(all, written), "small unreadable large")
	expect.Equal(t, "at the one with a filter, which lets through what it cannot judge", eventsAt(large, written), "unreadable large")
	expect.Equal(t, "at the others", eventsAt(invoices, written)+eventsAt(stranger, written), "")
	last := written[slices.IndexFunc(written, func(each *delivery.Delivery) bool { return each.Event.ID == "large" })]
	expect.Equal(t, "data", string(last.Event.Data), spelled)
	expect.Equal(t, "id", last.ID, ids.DeliveryOf(last.Endpoint, "large"))
}

func TestEveryRecordWithoutADeliveryLeavesATrace(t *testing.T) {
	t.Parallel()
	installed := storetest.Install(t)
	endpoint := storetest.NewEndpoint("acme", nowhere)
	installed.Put(endpoint)
	role := newRole(installed)
	installed.Start(role.Run)

	installed.Publish(harness.Event("acme", "d", "1", `{}`), harness.Event("acme", "d", "1", `{}`), kgo.KeyStringRecord("acme/d", "not an event"),
		harness.Event("nobody", "d", "2", `{}`), harness.Event("acme", "d", "3", `{}`))
	expect.Equal(t, "deliveries", eventsAt(endpoint, deliveries(t, installed, 2)), "1 3")
	var skipped []string
	for _, written := range installed.Consume(names.Outcomes, 2) {
		fields := harness.DecodeAvro(t, "skip.avsc", written)
		skipped = append(skipped, fmt.Sprint(fields["event_id"], " ", fields["reason"]))
	}
	slices.Sort(skipped)
	expect.Equal(t, "skipped", strings.Join(skipped, ", "), "1 duplicate, 2 unrouted")
	letter := installed.Consume(names.DeadLetters, 1)[0]
	expect.Equal(t, "the dead letter", string(letter.Value)+" "+harness.Header(letter, record.ReasonHeader), "not an event "+record.InvalidEvent)
	expect.Equal(t, "accepted events", testutil.ToFloat64(role.Metrics.Events.WithLabelValues(metrics.EventAccepted)), 2)
}

func TestARoleThatStartsAgainGoesOnWhereItStoppedWithTheEndpointsOfToday(t *testing.T) {
	t.Parallel()
	installed := storetest.Install(t)
	older, newer := storetest.NewEndpoint("acme", nowhere), storetest.NewEndpoint("acme", nowhere)
	installed.Put(older)
	role := newRole(installed)
	stop := installed.Start(role.Run)
	installed.Publish(harness.Event("acme", "d", "before", `{}`))
	installed.Consume(names.Deliveries, 1)
	stop()

	installed.Put(newer)
	installed.Publish(harness.Event("acme", "d", "after", `{}`))
	installed.Start(role.Run)
	written := deliveries(t, installed, 3)
	expect.Equal(t, "at the older endpoint", eventsAt(older, written), "before after")
	expect.Equal(t, "at the newer", eventsAt(newer, written), "after")
	expect.Equal(t, "an event's deliveries are in the order of their endpoints", written[1].Endpoint.String() < written[2].Endpoint.String(), true)
}
