// Package demo plays a service and a partner against a running Waybill, and tells what happens.
package demo

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
	"github.com/waybill-hq/waybill/pkg/verify"
)

const (
	// PartnerID is the demo's partner.
	PartnerID = "acme"

	storyPath = "/webhooks"

	roundInterval = 20 * time.Second
	stepInterval  = 300 * time.Millisecond
)

var states = []string{"RELEASED", "PICKING", "PACKED", "SHIPPED"}

// Demo is an http.Handler: the partner's side.
type Demo struct {
	mutex    sync.Mutex
	output   io.Writer
	verifier *verify.Verifier
	// failures counts the refusals of each delivery that has not ended.
	failures map[string]int
}

// New returns a demo that tells its story to output.
func New(output io.Writer) *Demo { return &Demo{output: output, failures: map[string]int{}} }

func (d *Demo) tell(what, format string, arguments ...any) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	fmt.Fprintf(d.output, "%s  %-13s %s\n", time.Now().Format("15:04:05.000"), what, fmt.Sprintf(format, arguments...))
}

// Register adds the partner, and an endpoint at url with a schedule short enough to watch.
func (d *Demo) Register(ctx context.Context, api client.Client, url string) error {
	if _, err := api.Post(ctx, "/v1/partners", fmt.Sprintf(`{"id": %q, "name": "Acme Retail"}`, PartnerID)); err != nil {
		return err
	}
	endpoint, err := api.Post(ctx, "/v1/webhook_endpoints", fmt.Sprintf(
		`{"partner_id": %q, "url": %q, "types": ["*"], "policy": {"retry_intervals": ["1s", "1s"], "jitter": 0}}`, PartnerID, url+storyPath))
	if err != nil {
		return err
	}
	if err := registerOthers(ctx, api, url); err != nil {
		return err
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	d.verifier, err = verify.New(verify.Standard, endpoint.Secret.Reveal())
	return err
}

// Publish sends rounds of sample traffic until ctx ends. In each, one order goes
// smoothly, one fails for a while and holds its later events back, and one event is given up.
func (d *Demo) Publish(ctx context.Context, api client.Client) error {
	for order := 1001; ; order += 3 {
		for step, state := range states {
			for offset, trouble := range []string{"", flaky, ""} {
				if step != 1 {
					trouble = ""
				}
				if offset == 2 && step == len(states)-1 {
					trouble = hopeless
				}
				if err := d.publish(ctx, api, fmt.Sprintf("SO-%d", order+offset), state, trouble); err != nil {
					return err
				}
			}
			if !wait.For(ctx, stepInterval) {
				return nil
			}
		}
		if !wait.For(ctx, roundInterval) {
			return nil
		}
	}
}

func (d *Demo) publish(ctx context.Context, api client.Client, order, state, trouble string) error {
	d.tell("published", "%s %s", order, state)
	_, err := api.Post(ctx, "/v1/events", fmt.Sprintf(`{"id": "%[2]s-%[3]s", "type": "document.state-changed", "partner_id": %[1]q, "document_id": %[2]q,
		"data": {"document_ref": {"type": "SHIPPER", "source_id": %[2]q}, "to_state": %[3]q, "demo_trouble": %[4]q}}`, PartnerID, order, state, trouble))
	if ctx.Err() == nil {
		return err
	}
	return nil
}

// WatchDeadLetters tells of each record on the DLQ topic until ctx ends.
func (d *Demo) WatchDeadLetters(ctx context.Context, cluster kafka.Cluster) error {
	reader, err := cluster.Client(kgo.ConsumeTopics(cluster.Prefix.Topic(names.DeadLetters)))
	if err != nil {
		return err
	}
	defer reader.Close()
	for ctx.Err() == nil {
		for letter := range reader.PollFetches(ctx).RecordsAll() {
			d.tell("dead-lettered", "event %q is on %s: %s, %q", record.Header(letter, record.EventHeader), letter.Topic,
				record.Header(letter, record.ReasonHeader), record.Header(letter, record.DetailHeader))
		}
	}
	return nil
}
