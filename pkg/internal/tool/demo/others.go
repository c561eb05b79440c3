package demo

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

// The other partners are there for the console, and the terminal tells nothing of them.
const (
	// busyPartner has steady traffic, and a new URL that waits for approval.
	busyPartner = "northwind"
	// stuckPartner's receiver is down, so its one order stays in its first state.
	stuckPartner = "harbor"
	stuckOrder   = "PO-7731"
	downPath     = "/harbor/orders"

	quietInterval = time.Second
	// quietFailures is the share of the busy partner's requests that fail.
	quietFailures = 0.04
)

func registerOthers(ctx context.Context, api client.Client, url string) error {
	for _, request := range [][2]string{
		{"/v1/partners", fmt.Sprintf(`{"id": %q, "name": "Northwind Logistics", "profile": "fgai"}`, busyPartner)},
		{"/v1/partners", fmt.Sprintf(`{"id": %q, "name": "Harbor Supply"}`, stuckPartner)},
		{"/v1/webhook_endpoints", fmt.Sprintf(`{"partner_id": %q, "url": %q, "types": ["inventory.adjusted"]}`, busyPartner, url+"/northwind/stock")},
		{"/v1/webhook_endpoints", fmt.Sprintf(`{"partner_id": %q, "url": %q, "types": ["document.*"]}`, stuckPartner, url+downPath)},
	} {
		if _, err := api.Post(ctx, request[0], request[1]); err != nil {
			return err
		}
	}
	partner, err := api.AsPartner(ctx, busyPartner)
	if err == nil {
		_, err = partner.Post(ctx, "/v1/webhook_endpoints", fmt.Sprintf(`{"url": %q, "types": ["document.state-changed"]}`, url+"/northwind/documents"))
	}
	return err
}

// PublishQuietly sends the other partners' events until ctx ends: a few a second, in a slow wave.
func PublishQuietly(ctx context.Context, api client.Client) error {
	var events []string
	for _, state := range states[:3] {
		events = append(events, fmt.Sprintf(`{"id": "%[2]s-%[3]s", "type": "document.state-changed", "partner_id": %[1]q,
			"data": {"document_ref": {"type": "RECEIVER", "source_id": %[2]q}, "to_state": %[3]q}}`, stuckPartner, stuckOrder, state))
	}
	for step := 0.0; ; step, events = step+1, nil {
		for range 3 + int(2*math.Sin(step/30)) + rand.IntN(2) {
			events = append(events, fmt.Sprintf(`{"type": "inventory.adjusted", "partner_id": %q,
				"data": {"warehouse_id": "WH-2", "sku": "SKU-%d", "qty_delta": %d, "reason": "PICK"}}`, busyPartner, 100+rand.IntN(900), -1-rand.IntN(5)))
		}
		if _, err := api.Post(ctx, "/v1/events", `{"events": [`+strings.Join(events, ",")+`]}`); err != nil && ctx.Err() == nil {
			return err
		}
		if !wait.For(ctx, quietInterval) {
			return nil
		}
	}
}

// serveOthers takes about as long as a real receiver, so that the latency has a shape.
func serveOthers(writer http.ResponseWriter, request *http.Request) {
	wait.For(request.Context(), 20*time.Millisecond+time.Duration(rand.ExpFloat64()*float64(25*time.Millisecond)))
	switch {
	case request.URL.Path == downPath:
		http.Error(writer, "the order service is down for maintenance", http.StatusServiceUnavailable)
	case rand.Float64() < quietFailures:
		http.Error(writer, "the stock service did not answer", http.StatusBadGateway)
	}
}
