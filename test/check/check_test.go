package check_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/check"
)

// story builds a history in which a1 to a3, b1 and b2, and the unordered u1 and u2 are published to one endpoint.
// A word is an event that is accepted or, after a sign, refused (-), dead-lettered (!), waiting (~) or cancelled (x).
func story(words string) (history check.History) {
	for event := range strings.FieldsSeq("a1 b1 u1 a2 b2 u2 a3") {
		history.Published = append(history.Published, check.Published{Delivery: at(event), Lane: strings.TrimPrefix(event[:1], "u"), Data: data(event)})
	}
	for word := range strings.FieldsSeq(words) {
		event := word[len(word)-2:]
		switch word[0] {
		case '!':
			history.DeadLetters = append(history.DeadLetters, check.DeadLetter{Delivery: at(event), After: len(history.Requests), Data: data(event)})
		case '~':
			history.Waiting = append(history.Waiting, at(event))
		case 'x':
			history.Cancelled = append(history.Cancelled, at(event))
		default:
			history.Requests = append(history.Requests, check.Request{Delivery: at(event), Accepted: word[0] != '-', ID: "id-" + event, Data: data(event)})
		}
	}
	return history
}

func at(event string) check.Delivery { return check.Delivery{Endpoint: "hook", Event: event} }

func data(event string) []byte { return fmt.Appendf(nil, `{"event":%q,"price":1.50}`, event) }

func verdict(history check.History) string {
	report := history.Check()
	var found []string
	for _, violation := range report.Violations {
		found = append(found, fmt.Sprint(violation.Event, " ", violation.Kind))
	}
	if report.Repeats > 0 {
		found = append(found, fmt.Sprint(report.Repeats, " repeated"))
	}
	return strings.Join(found, ", ")
}

func TestOrderLossAndRepeats(t *testing.T) {
	for _, each := range []struct{ name, words, want string }{
		{"lanes interleave", "b1 a1 a2 b2 a3 u2 u1", ""},
		{"retries are no repeats", "-a1 -a1 b1 b2 a1 a2 a3 -u1 u2 u1", ""},
		{"the latest is repeated", "a1 a1 -a1 a2 a3 b1 b2 u1 u2 u1", "3 repeated"},
		{"a dead letter frees its lane", "-a1 !a1 a2 !a3 b1 b2 u1 u2", ""},
		{"waiting is not lost", "-a1 ~a1 ~a2 ~a3 b1 b2 u1 u2", ""},
		{"cancelled is not lost", "a1 xa2 xa3 b1 b2 u1 u2", ""},
		{"never sent", "a1 a2 b1 b2 u1", "u2 lost, a3 lost"},
		{"only refused", "a1 a2 -a3 b1 b2 u1 u2", "a3 lost"},
		{"skipped", "a1 a3 b1 b2 u1 u2", "a3 out of order, a2 lost"},
		{"swapped", "a1 a3 a2 b1 b2 u1 u2", "a3 out of order, a2 backwards"},
		{"a failure is overtaken", "-a1 -a2 a1 a2 a3 b1 b2 u1 u2", "a2 out of order, a1 backwards"},
		{"a waiting one is overtaken", "~a1 a2 a3 b1 b2 u1 u2", "a2 out of order, a3 out of order"},
		{"the dead letter comes late", "-a1 a2 !a1 a3 b1 b2 u1 u2", "a2 out of order"},
		{"a repeat goes back", "a1 a2 a1 a3 b1 b2 u1 u2", "a1 backwards, 1 repeated"},
		{"a repeat goes back behind a refusal", "a1 -a2 a1 a2 a3 b1 b2 u1 u2", "a1 backwards, 1 repeated"},
		{"a dead letter returns", "-a1 !a1 a2 a1 a3 b1 b2 u1 u2", "a1 backwards"},
		{"strangers", "a1 a2 a3 b1 b2 u1 u2 z1 !z2", "z2 unpublished, z1 unpublished"},
	} {
		if got := verdict(story(each.words)); got != each.want {
			t.Errorf("%s: got %q, want %q", each.name, got, each.want)
		}
	}
}

func TestWhatARequestCarries(t *testing.T) {
	for _, each := range []struct {
		want  string
		spoil func(*check.History)
	}{
		{"a1 changed data", func(h *check.History) { h.Requests[0].Data = []byte(`{"event":"a1","price":1.5}`) }},
		{"a1 changed data", func(h *check.History) { h.Requests[1].Data = nil }},
		{"u2 changed data", func(h *check.History) { h.DeadLetters[0].Data = data("u2")[:5] }},
		{"a1 changed id", func(h *check.History) { h.Requests[1].ID = "another" }},
		{"a2 bad signature", func(h *check.History) { h.Requests[2].BadSignature = true }},
		{"a3 unpublished, a3 lost", func(h *check.History) { h.Requests[3].Endpoint = "other" }},
		{"", func(h *check.History) { h.Published[0].Data, h.Requests[0].Data = nil, []byte("unchecked") }},
		{"", func(h *check.History) { h.Published = append(h.Published, h.Published[0]) }},
	} {
		history := story("-a1 a1 a2 a3 b1 b2 u1 !u2")
		each.spoil(&history)
		if got := verdict(history); got != each.want {
			t.Errorf("got %q, want %q", got, each.want)
		}
	}
}

func TestEachEndpointHasLanesOfItsOwn(t *testing.T) {
	history, other := story("a1 a2 a3 b1 b2 u1 u2"), story("b1 b2 a1 a2 a3 u1 u2")
	for index := range other.Published {
		other.Published[index].Endpoint, other.Requests[index].Endpoint = "other", "other"
	}
	history.Published, history.Requests = slices.Concat(history.Published, other.Published), slices.Concat(other.Requests, history.Requests)
	if report := history.Check(); report.Err() != nil || report.Accepted != 14 {
		t.Errorf("%d accepted: %v", report.Accepted, report.Err())
	}
}

func TestTheErrorNamesWhatIsNotAdmitted(t *testing.T) {
	report := story("a1 a2" + strings.Repeat(" a1", 12) + " a3 b1 !b2 !b2 u1").Check()
	if report.Count(check.Backwards) != 12 || report.Accepted != 5 || report.DeadLettered != 1 {
		t.Errorf("counts: %+v", report)
	}
	if got := report.Err().Error(); !strings.HasPrefix(got, "backwards: a1 at hook, request 2: a2 had been sent\n") || !strings.HasSuffix(got, "\nand 3 more") {
		t.Error(got)
	}
	if got := report.Err(check.Backwards).Error(); got != "lost: u2 at hook" {
		t.Error(got)
	}
	if err := report.Err(check.Backwards, check.Lost); err != nil {
		t.Error(err)
	}
}
