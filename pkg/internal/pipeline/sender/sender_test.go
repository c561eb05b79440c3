package sender

import (
	"context"
	"crypto/x509"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/attempt"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/pkg/verify"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

// rig runs the sender alone. It plays fan-out, and there is no relay.
type rig struct {
	*storetest.Installation
	t       *testing.T
	metrics *metrics.Metrics
	// published is the offset of the next event on the input topic.
	published int64
}

func newRig(t *testing.T) *rig {
	return &rig{Installation: storetest.Install(t), t: t, metrics: metrics.New()}
}

func (r *rig) start() (stop func()) { return r.Start(r.role()) }

func (r *rig) role() func(context.Context) error {
	certificate, err := os.ReadFile(harness.CertificateFile(r.t))
	expect.NoError(r.t, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certificate)
	objects := r.NewRegistry()
	return func(ctx context.Context) error {
		client := egress.NewClient(egress.NewGuard([]netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}), roots)
		defer client.Close()
		return Role{
			Cluster: r.Cluster, Registry: objects, Ledger: ledger.Store{Client: r.Redis, Prefix: r.Cluster.Prefix}, Attempts: &attempt.Maker{Client: client},
			Metrics: r.metrics, Logger: zap.NewNop(), MaxInFlight: 64, MaxInFlightBytes: 16 << 20, Partitions: func() int32 { return 1 }, CacheBytes: 1 << 20, CurrentRetention: func() time.Duration { return 0 },
			Unreadable: func(error) {},
		}.Run(ctx)
	}
}

// steps returns what fan-out would write for numbered events about some documents, in the form that harness.CheckOrder reads.
func (r *rig) steps(endpoint registry.Endpoint, documents, first, end int) (records []*kgo.Record) {
	for step := first; step < end; step++ {
		for number := range documents {
			document := fmt.Sprint("d", number)
			id := fmt.Sprint(document, "-", step)
			records = append(records, record.EncodeDelivery(r.Cluster.Prefix, endpoint.Partition, &delivery.Delivery{
				ID: ids.DeliveryOf(endpoint.ID, id), Endpoint: endpoint.ID, CreatedAt: time.Now(), RegistryVersion: r.Registry.Version(),
				Origin: delivery.Origin{ID: [16]byte{1}, Offset: r.published},
				Event: event.Event{
					ID: id, Type: "order.changed", PartnerID: endpoint.PartnerID, DocumentID: document, OccurredAt: time.Now(),
					Data: fmt.Appendf(nil, `{"document":%q,"step":%d}`, document, step),
				},
			}))
			r.published++
		}
	}
	return records
}

// outcomes lists each as its result and attempt.
func (r *rig) outcomes(count int) string {
	var all []string
	for _, written := range r.Consume(names.Outcomes, count) {
		outcome, err := record.DecodeOutcome(written.Value)
		expect.NoError(r.t, err)
		all = append(all, fmt.Sprint(outcome.Result, " ", outcome.Attempt))
	}
	return strings.Join(all, ", ")
}

func retryingSoon(endpoint registry.Endpoint, retries int) registry.Endpoint {
	endpoint.Policy.RetryIntervals = slices.Repeat([]duration.Duration{duration.Duration(5 * time.Millisecond)}, retries)
	return endpoint
}

func TestLanesStayInOrderThroughRetries(t *testing.T) {
	t.Parallel()
	sender, requests := newRig(t), 0
	receiver := harness.NewReceiver(t, func(harness.Request, http.Header) int {
		requests++
		return map[bool]int{false: http.StatusOK, true: http.StatusInternalServerError}[requests%15 == 0]
	})
	endpoint := retryingSoon(storetest.NewEndpoint("acme", receiver.URL), 20)
	sender.Put(endpoint)
	sender.start()
	sender.Write(sender.steps(endpoint, 10, 0, 6)...)
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 60), 0)
	expect.Equal(t, "the signature holds", harness.Verifies(verify.Standard, endpoint.Secrets[0].Value.Reveal(), receiver.Requests()[0]), true)
}

func TestAnExhaustedDeliveryIsDeadLetteredBeforeItsLaneGoesOn(t *testing.T) {
	t.Parallel()
	sender := newRig(t)
	receiver := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
		return map[string]int{"0": http.StatusInternalServerError, "1": http.StatusOK}[request.Get("data.step")]
	})
	endpoint := retryingSoon(storetest.NewEndpoint("acme", receiver.URL), 1)
	sender.Put(endpoint)
	sender.start()
	written := sender.steps(endpoint, 1, 0, 2)
	sender.Write(written...)
	expect.Equal(t, "outcomes", sender.outcomes(3), "retrying 1, exhausted 2, succeeded 1")
	expect.Equal(t, "the dead letter", string(sender.Consume(names.DeadLetters, 1)[0].Value), string(written[0].Value))
}

func TestTheNextOwnerSendsWhatWaitedAndNothingTwice(t *testing.T) {
	t.Parallel()
	sender, receiver := newRig(t), harness.NewReceiver(t, nil)
	endpoint := storetest.NewEndpoint("acme", receiver.URL)
	sender.Put(endpoint)
	stop := sender.start()
	sender.Write(sender.steps(endpoint, 5, 0, 2)...)
	harness.AwaitInOrder(t, receiver, 10)

	endpoint.SetStatus(policy.Paused, time.Now())
	sender.Put(endpoint)
	sender.Write(sender.steps(endpoint, 5, 2, 4)...)
	// Fan-out writes these again, as it does after a crash.
	sender.published = 0
	sender.Write(sender.steps(endpoint, 5, 0, 4)...)
	expect.Eventually(t, "20 dropped repeats", func() (float64, bool) {
		repeats := testutil.ToFloat64(sender.metrics.Repeats)
		return repeats, repeats == 20
	})
	stop()
	expect.Equal(t, "requests before the handover", len(receiver.Requests()), 10)

	endpoint.SetStatus(policy.Active, time.Now())
	sender.Put(endpoint)
	sender.start()
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 20), 0)
}
