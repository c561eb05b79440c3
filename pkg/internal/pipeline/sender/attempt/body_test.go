package attempt

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

func TestThePiecesOfABodyAreThatBody(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var data, rendered []byte
		for range rapid.IntRange(0, 4).Draw(t, "runs") {
			data = append(data, strings.Repeat(rapid.StringMatching("[ab]{1,3}").Draw(t, "run"), rapid.IntRange(1, 2000).Draw(t, "times"))...)
		}
		for range rapid.IntRange(0, 4).Draw(t, "uses") {
			start := rapid.IntRange(0, len(data)).Draw(t, "start")
			rendered = append(rendered, rapid.StringMatching("[abc]{0,5}").Draw(t, "literal")...)
			rendered = append(rendered, data[start:rapid.IntRange(start, len(data)).Draw(t, "end")]...)
		}
		want, body := bytes.Clone(rendered), share(nil, rendered, data)
		clear(rendered)
		if !bytes.Equal(bytes.Join(body, nil), want) {
			t.Fatal("the pieces differ from the body")
		}
	})
}

func TestARequestHoldsNoCopyOfTheEventsData(t *testing.T) {
	varied := []byte(`{"type":"taken"`)
	for index := range 20_000 {
		varied = fmt.Appendf(varied, `,"member%d":%d`, index, index)
	}
	for name, contract := range profile.BuiltIn() {
		for _, written := range []string{string(varied) + "}", `{"a":"` + strings.Repeat("x", 300_000) + `"}`} {
			data := []byte(written)
			current := exchanges.Get().(*exchange)
			current.target = &registry.Target{Contract: contract}
			current.values.Delivery = &delivery.Delivery{Event: event.Event{Type: "order.paid", Data: data}}
			current.renderAndSign(nil)
			if !bytes.Equal(bytes.Join(current.request.Body, nil), contract.Body(&current.values)) {
				t.Errorf("%s: the pieces differ from the body", name)
			}
			// Whatever does not vanish with the data is a copy.
			clear(data)
			if copied := len(bytes.ReplaceAll(bytes.Join(current.request.Body, nil), []byte{0}, nil)); copied > 4*blockBytes {
				t.Errorf("%s: %d bytes are copied", name, copied)
			}
			current.release()
		}
	}
}
