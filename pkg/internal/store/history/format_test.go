package history

import (
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/test/expect"
)

// survives requires that a stored value is read without an unknown member, and written back the same.
func survives[T any](t *testing.T, stored string) {
	t.Helper()
	var value T
	expect.NoError(t, json.Unmarshal([]byte(stored), &value, json.RejectUnknownMembers(true)))
	written, err := json.Marshal(value)
	expect.NoError(t, err)
	expect.Equal(t, "written back", string(written), stored)
}

// These are values of format 1 with every member set. Never change them: a new member gets a new value.
func TestEveryStoredNameIsPinned(t *testing.T) {
	survives[progress](t, `{"Log":{"Topic":"deliveries","Partition":3},"Next":9,"Created":1797822000000,"Marks":[`+
		`{"Source":{"ID":"AQAAAAAAAAAAAAAAAAAAAA==","Partition":2},"Mark":{"Epoch":1,"Offset":7,"Endpoint":"whk_01JGJFGKP8Z3Q4R5S6T7V8W9XB"}}]}`)
	survives[Row](t, `{"c":1,"o":2,"e":"evt","t":"order.paid","d":"SO-1","r":"cause","s":"failed","l":3,"w":"rejected","x":4,"n":5,`+
		`"a":[{"n":1,"t":6,"d":7,"s":422,"e":"error","r":"response"}]}`)
	survives[record.Skipped](t, `{"PartnerID":"acme","EventID":"evt","Type":"order.paid","DocumentID":"SO-1","Reason":"unrouted",`+
		`"At":"2026-01-01T00:00:00Z","Source":"waybill.events/0/1"}`)
	survives[DeadLetter](t, `{"PartnerID":"acme","EndpointID":"whk","DeliveryID":"dlv","EventID":"evt","Type":"order.paid","Detail":"HTTP 422",`+
		`"Attempts":1,"Reason":"rejected","DocumentID":"SO-1","At":"2026-01-01T00:00:00Z","Source":"waybill.deliveries/0/1","Partition":2,"Offset":3}`)
}
