package filter_test

import (
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
)

func TestExpressions(t *testing.T) {
	subject := filter.NewSubject(&event.Event{
		Type: "order.paid", DocumentID: "SO-1", Attributes: map[string]string{"location_id": "42"},
		Data: []byte(`{"id":7615917337495251231,"total":599.00,"note":null,"lines":[{"sku":"A-1","count":2},{"sku":"B-2","count":9}]}`),
	})
	for source, want := range map[string]string{
		`type == "order.paid" && attributes.location_id in ["41", "42"]`: "true",
		`data.total >= 599 and document_id startsWith "SO-"`:             "true",
		`data.id == 7615917337495251231`:                                 "true",
		`data.id == 7615917337495251230`:                                 "false",
		`any(data.lines, .count > 5 && .sku matches "^B-[0-9]+$")`:       "true",
		`all(data.lines, #.count > 5)`:                                   "false",
		`data.missing?.deeper == 1`:                                      "false",
		`data.missing.deeper == 1`:                                       "fails",
		`data.note > 1`:                                                  "fails",
		`data.total`:                                                     "fails",
	} {
		compiled, err := filter.Compile(source)
		if err != nil {
			t.Errorf("%s: %v", source, err)
			continue
		}
		if accepted, err := compiled.Accepts(subject); accepted != (want != "false") || (err != nil) != (want == "fails") {
			t.Errorf("%s: got %t, %v; want %s", source, accepted, err, want)
		}
	}
}

func TestWhatIsWrongOrCostlyIsRefused(t *testing.T) {
	for source, want := range map[string]string{
		`type ==`:                                   "column",
		`kind == "a"`:                               "unknown name kind",
		`len(type)`:                                 "expected bool",
		`len(1..1000000) > 0`:                       "range",
		`len(repeat("x", 1000000)) > 0`:             "may not call repeat",
		`let a = type + type; a == ""`:              "variables",
		`any(data.a, any(#.b, # > 1))`:              "no second loop",
		`any(data.a, # in data.b)`:                  "only the item",
		`$env["data"] != nil`:                       "$env",
		`occurred_at.Format(type) == ""`:            "may call only",
		`type matches data.pattern`:                 "constant pattern",
		`type matches "(a{30}){30}"`:                "steps",
		`(id+id+id+id+id) matches "[a-z]{1,30}0"`:   "steps",
		strings.Repeat("1*", 300) + "1 > 0":         "nodes",
		`id == "` + strings.Repeat("x", 1024) + `"`: "longer",
	} {
		if _, err := filter.Compile(source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v, want %q", source, err, want)
		}
	}
}
