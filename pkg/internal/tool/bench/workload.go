package bench

import (
	"encoding/base64"
	"math/rand/v2"
	"strconv"
	"sync"

	"github.com/twmb/franz-go/pkg/kgo"
)

const (
	eventType  = "bench.tick"
	occurredAt = "2026-01-01T00:00:00Z"
	// lineItems brings an event's data to about 1 KiB.
	lineItems = 10
)

// workload makes the same events, from their numbers alone, for a yardstick and for the pipeline.
// An event's document is its number modulo the documents, so its step within the document is the quotient.
type workload struct {
	// name keeps apart the partners of workloads that run side by side.
	name                 string
	endpoints, documents int
}

var noise = sync.OnceValue(func() []byte {
	random := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(random) // It never fails.
	return base64.RawURLEncoding.AppendEncode(nil, random)
})

func (w workload) document(event int) int { return event % w.documents }
func (w workload) endpoint(event int) int { return w.document(event) % w.endpoints }

func (w workload) partnerID(endpoint int) string { return w.name + "-" + strconv.Itoa(endpoint) }
func (w workload) path(endpoint int) string      { return "/" + w.name + "/" + strconv.Itoa(endpoint) }

const numberMember = `"number":`

// appendData gives every event other text, so that compression gains no more than it would on real orders.
func appendData(output []byte, event int) []byte {
	output = strconv.AppendInt(append(output, "{"+numberMember...), int64(event), 10)
	output = append(output, `,"lines":[`...)
	letters := noise()
	for line := range lineItems {
		start := (event*lineItems + line) * 7919 % (len(letters) - 64)
		output = append(append(output, `{"sku":"`...), letters[start:start+12]...)
		output = append(append(output, `","description":"`...), letters[start+12:start+52]...)
		output = strconv.AppendInt(append(output, `","price":`...), int64(start%1000), 10)
		output = append(output, `.00,"count":1},`...)
	}
	return append(output[:len(output)-1], "]}"...)
}

// appendBody writes what the standard profile makes of the event.
func appendBody(output []byte, event int) []byte {
	output = append(output, `{"type":"`+eventType+`","timestamp":"`+occurredAt+`","data":`...)
	return append(appendData(output, event), '}')
}

func (w workload) record(event int) *kgo.Record {
	partner, document := w.partnerID(w.endpoint(event)), strconv.Itoa(w.document(event))
	value := append(make([]byte, 0, 1280), `{"type":"`+eventType+`","occurred_at":"`+occurredAt+`","id":"`...)
	value = strconv.AppendInt(value, int64(event), 10)
	value = append(value, `","partner_id":"`+partner+`","document_id":"`+document+`","data":`...)
	return kgo.KeySliceRecord([]byte(partner+"/"+document), append(appendData(value, event), '}'))
}
