package filter

import (
	"testing"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestASubscriptionSaysWhyItDoesNotWantAnEvent(t *testing.T) {
	large, err := Compile("data.total > 100")
	expect.NoError(t, err)
	order := func(data string) *Subject { return NewSubject(&event.Event{Type: "order.paid", Data: []byte(data)}) }
	for name, each := range map[string]struct {
		subscription Subscription
		subject      *Subject
		want         Decision
		fails        bool
	}{
		"a pattern":                     {Subscription{Types: []string{"order.*"}}, order(`{}`), Wanted, false},
		"another type":                  {Subscription{Types: []string{"order", "orders.*"}, Filter: large}, order(`{}`), OtherType, false},
		"accepted by the filter":        {Subscription{Types: []string{"*"}, Filter: large}, order(`{"total":101}`), Wanted, false},
		"refused by the filter":         {Subscription{Types: []string{"*"}, Filter: large}, order(`{"total":100}`), FilteredOut, false},
		"a filter that fails":           {Subscription{Types: []string{"*"}, Filter: large}, order(`{}`), Wanted, true},
		"a type alone, and no filter":   {Subscription{Types: []string{"order.paid"}}, OfType("order.paid"), Wanted, false},
		"a type alone, before a filter": {Subscription{Types: []string{"order.paid"}, Filter: large}, OfType("order.paid"), UpToFilter, false},
	} {
		decision, err := each.subscription.Decide(each.subject)
		expect.Equal(t, name, decision, each.want)
		expect.Equal(t, name+" fails", err != nil, each.fails)
	}
}
