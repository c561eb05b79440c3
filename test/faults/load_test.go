//go:build full

package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/check"
	"github.com/waybill-hq/waybill/test/harness"
)

const (
	// Each partner has two endpoints, and so each deliveries partition has one.
	partners            = 3
	endpointsPerPartner = partitions / partners
	documents           = 15 * partners
	lanes               = documents * endpointsPerPartner
	eventInterval       = 20 * time.Millisecond
	// mostBacklog is more than the longest outage leaves. It bounds a run on a machine that cannot keep up.
	mostBacklog = 7000

	// One event in rejectEvery is always refused for good, and one in duplicateEvery is published twice.
	rejectEvery, duplicateEvery = 97, 23

	// Whatever decodes this and encodes it again changes it.
	dataFormat = `{"z":1.50,"event":%q,"a":"\u00e9\/é<","big":123456789012345678901234567890,"e":1E+2}`
)

// The first retry is timed by the sender, and the later ones pass through the relay.
var policy = `"policy": {"timeout": "5s", "jitter": 0, "terminal_statuses": [422], "retry_intervals": ["200ms"` + strings.Repeat(`, "1s"`, 19) + `]}`

// owed is a published delivery and what its receiver has seen of it.
type owed struct {
	check.Published
	// before is its predecessor in its lane.
	before                         *owed
	reject, held                   bool
	repeats                        int
	acknowledged, begun, concluded time.Time
}

// load is a steady publisher and the flaky receivers of its events.
type load struct {
	world     *world
	producer  *kgo.Client
	verifiers map[string]*standardwebhooks.Webhook
	// names has each endpoint's name, which is its path, by its id.
	names map[string]string
	// pause ends the publishing, and returns when Kafka has it all.
	pause func()

	mutex      sync.Mutex
	random     *rand.Rand
	events     int
	owed       []*owed
	byDelivery map[check.Delivery]*owed
	// concluded is how many of owed, from the first, have had their final answer.
	concluded int
	requests  []check.Request
	arrivals  []time.Time
	// gate holds back answers until it is closed, if it is not nil.
	gate chan struct{}
}

func endpointName(partner, number int) string { return fmt.Sprintf("/p%d/%d", partner, number) }

func newLoad(w *world) *load {
	l := &load{
		world: w, producer: w.Client(directSeeds(), kgo.UnknownTopicRetries(-1), kgo.MaxBufferedRecords(1<<20)), pause: func() {}, names: map[string]string{},
		random: rand.New(rand.NewPCG(*seed, 2)), verifiers: map[string]*standardwebhooks.Webhook{}, byDelivery: map[check.Delivery]*owed{},
	}
	url := harness.ServeTLS(w.t, l.receive)
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for index := range partitions {
		partner := index / endpointsPerPartner
		name := endpointName(partner, index%endpointsPerPartner)
		endpoint := w.AddEndpoint(fmt.Sprint("p", partner), url+name, policy)
		verifier, err := standardwebhooks.NewWebhook(endpoint.Secret)
		w.must(err)
		l.verifiers[name], l.names[endpoint.ID] = verifier, name
	}
	w.t.Cleanup(func() { l.pause() })
	return l
}

// resume publishes until pause is called.
func (l *load) resume() {
	ctx, cancel := context.WithCancel(l.world.t.Context())
	var publishing sync.WaitGroup
	publishing.Go(func() {
		ticker := time.NewTicker(eventInterval)
		defer ticker.Stop()
		for ; ctx.Err() == nil; <-ticker.C {
			if published, concluded := l.progress(); published-concluded < mostBacklog {
				l.publish()
			}
		}
	})
	l.pause = func() {
		cancel()
		publishing.Wait()
		_ = l.producer.Flush(l.world.t.Context()) // It fails only when the test is over.
	}
}

func (l *load) publish() {
	l.mutex.Lock()
	number := l.events
	l.events++
	id, document, partner := fmt.Sprint("e", number), fmt.Sprint("d", number%documents), number%partners
	data := fmt.Sprintf(dataFormat, id)
	for endpoint := range endpointsPerPartner {
		added := &owed{reject: number%rejectEvery == 0, Published: check.Published{
			Delivery: check.Delivery{Endpoint: endpointName(partner, endpoint), Event: id}, Lane: document, Data: []byte(data),
		}}
		if len(l.owed) >= lanes {
			added.before = l.owed[len(l.owed)-lanes]
		}
		l.owed, l.byDelivery[added.Delivery] = append(l.owed, added), added
	}
	added := l.owed[len(l.owed)-endpointsPerPartner:]
	l.mutex.Unlock()

	produce := func(promise func(*kgo.Record, error)) {
		l.producer.Produce(context.Background(), harness.Event(fmt.Sprint("p", partner), document, id, data), promise)
	}
	produce(func(_ *kgo.Record, err error) {
		if err != nil && l.world.t.Context().Err() == nil {
			l.world.t.Errorf("Kafka did not take %s: %v", id, err)
		}
		l.mutex.Lock()
		defer l.mutex.Unlock()
		for _, each := range added {
			each.acknowledged = time.Now()
		}
	})
	if number%duplicateEvery == 0 {
		produce(nil)
	}
}

// progress returns how many deliveries have been published, and how many from the first on have had their final answer.
func (l *load) progress() (published, concluded int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for l.concluded < len(l.owed) && !l.owed[l.concluded].concluded.IsZero() {
		l.concluded++
	}
	return len(l.owed), l.concluded
}

// await returns once all that has been published, and as many deliveries more, have had their final answer.
// It gives up on a delivery that is stuck, and not on a backlog that drains slowly.
func (l *load) await(more int) {
	l.world.t.Helper()
	published, concluded := l.progress()
	for concluded < published+more {
		oldest := concluded
		harness.Eventually(l.world.t, fmt.Sprint("the deliveries of e", oldest/endpointsPerPartner), func() (int, bool) {
			_, concluded = l.progress()
			return concluded, concluded > oldest
		})
	}
}

// flow waits until every lane has moved past this moment.
func (l *load) flow() { l.await(lanes) }

// drain stops the publishing, and waits until Waybill has nothing left to do.
func (l *load) drain() {
	l.pause()
	l.await(0)
	l.world.awaitIdle()
}

// count returns how many deliveries match.
func (l *load) count(matches func(*owed) bool) (count int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for _, each := range l.owed {
		if matches(each) {
			count++
		}
	}
	return count
}
