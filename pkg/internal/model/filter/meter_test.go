package filter

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/expr-lang/expr"
	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/test/expect"
)

func joined(count int, separator string, item func(int) string) string {
	items := make([]string, count)
	for index := range items {
		items[index] = item(index)
	}
	return strings.Join(items, separator)
}

func withData(format string, arguments ...any) *event.Event {
	return &event.Event{Type: "order.paid", Data: fmt.Appendf(nil, format, arguments...)}
}

func compile(t testing.TB, source string) *Filter {
	t.Helper()
	compiled, err := Compile(source)
	if err != nil {
		t.Fatalf("%s: %v", source, err)
	}
	return compiled
}

// variations makes filters that differ in their text, so that none shares another's run. INDEX stands for each one's number.
func variations(t testing.TB, count int, source string) (filters []*Filter) {
	for index := range count {
		filters = append(filters, compile(t, strings.ReplaceAll(source+" // INDEX", "INDEX", strconv.Itoa(index))))
	}
	return filters
}

// costly has an expression for each operation whose work grows with the data. On largeEvent, none is true.
var costly = map[string]string{
	"in, for a fraction":  `0.5 in data.ids`,
	"in, for a slice":     `-1 in data.ids[1:]`,
	"in, for an object":   `data.lines[0] in data.lines[1:]`,
	"equal lists":         `data.ids != data.ids`,
	"equal objects":       `data.lines != data.lines`,
	"a loop":              `any(data.ids, # < 0)`,
	"a loop with members": `any(data.lines, .sku == "none" || .count < 0)`,
	"a loop with lists":   `any(data.lines, [#, #, {a: #}] == nil)`,
	"a loop with dates":   `any(data.lines, date("Mon, 02 Jan 2006 15:04:05 MST") == nil)`,
	"a time zone":         `any(data.ids[:20], date("2026", "2006", "Europe/Paris") == nil)`,
	"contains":            `data.text contains "ééx"`,
	"a pattern":           `data.text[:2000] matches "(\\pL?){20}x"`,
	"joining":             `data.text + data.text == ""`,
	"len":                 `len(data.text) == 0`,
	"upper":               `upper(data.text) == ""`,
	"trim":                `trim(data.text[:2000], data.letters) != ""`,
	"string":              `string(data.lines) == ""`,
	"an index":            `data[data.text] != nil`,
	"a key":               `{(data.text): 1} == nil`,
}

func largeEvent() *event.Event {
	return withData(`{"ids":[%s],"lines":[%s],"text":"%s","letters":"%sé"}`, joined(5000, ",", strconv.Itoa),
		joined(500, ",", func(index int) string { return fmt.Sprintf(`{"sku":"A-%d","count":1}`, index) }), strings.Repeat("é", 20_000), strings.Repeat("à", 100))
}

func TestEveryOperationPaysForTheSizeOfItsData(t *testing.T) {
	published := largeEvent()
	for name, source := range costly {
		subject, filters := NewSubject(published), variations(t, 100, source)
		accepted, err := filters[0].Accepts(subject)
		expect.Equal(t, name+", once", fmt.Sprint(accepted, err), "false <nil>")
		for _, each := range filters {
			accepted, err = each.Accepts(subject)
		}
		expect.Equal(t, name+", a hundred times, fails and so accepts", accepted && errors.Is(err, ErrTooManySteps), true)
	}
}

func TestEndpointsWithOneFilterShareItsSteps(t *testing.T) {
	subject := NewSubject(largeEvent())
	for range 100 {
		accepted, err := compile(t, costly["a loop"]).Accepts(subject)
		expect.Equal(t, "the verdict", fmt.Sprint(accepted, err), "false <nil>")
	}
}

func TestAFilterThatAsksForTooMuchLeavesTheStepsToTheOthers(t *testing.T) {
	subject := NewSubject(largeEvent())
	_, err := compile(t, `data.text matches "(\\pL?){20}x"`).Accepts(subject)
	expect.Contains(t, fmt.Sprint(err), "250000 steps", "filter_steps")
	accepted, err := compile(t, costly["a loop"]).Accepts(subject)
	expect.Equal(t, "the next verdict", fmt.Sprint(accepted, err), "false <nil>")
}

func TestAThousandEndpointsCanEachLookForTheirIDInALongList(t *testing.T) {
	subject := NewSubject(withData(`{"stores":[%s],"skus":[%s]}`,
		joined(20_000, ",", func(index int) string { return strconv.Itoa(2 * index) }), joined(20_000, ",", func(index int) string { return fmt.Sprintf(`"A-%d"`, 3*index) })))
	for index := range 1000 {
		accepted, err := compile(t, fmt.Sprintf(`%d in data.stores && "A-%[1]d" in (data.skus ?? [])`, index)).Accepts(subject)
		expect.NoError(t, err)
		expect.Equal(t, "the verdict", accepted, index%6 == 0)
	}
}

func TestAnIntegerEqualsAFractionInALongListHoweverManyHaveAsked(t *testing.T) {
	subject := NewSubject(withData(`{"ids":["0",{},%s]}`, joined(indexedFrom, ",", func(index int) string { return fmt.Sprintf("%d.0", 1+2*index) })))
	for index := range 2 * maxScans {
		accepted, err := compile(t, fmt.Sprintf(`%d in data.ids`, index)).Accepts(subject)
		expect.Equal(t, "the verdict", fmt.Sprint(accepted, err), fmt.Sprint(index%2 == 1, nil))
	}
}

// Stored filters were written against expr as it comes, and data as the JSON library parses it.
func TestTheMeterChangesNoVerdictAndNoMessage(t *testing.T) {
	operands := []string{
		`1`, `40`, `2.0`, `"a"`, `nil`, `[1, 2]`, `["a", "b"]`, `{a: 1}`, `type`, `attributes`, `occurred_at`, `data.n`, `data.text`, `data.list`,
		`data.long`, `data.mixed`, `data.long[:35]`, `data.object`, `data.none?.deeper`,
	}
	sources := []string{`count(data.flags) == 1`, `count(data.long, # > 3) > 2`, `any(data.list, # == 1) || any(data.list, # == 7)`, `data.object?.[data.text] == 1`, `subject == nil`}
	for _, first := range operands {
		for _, shape := range []string{
			`len(%s) == 1`, `string(%s) == "1"`, `int(%s) == 1`, `upper(%s) == "A"`, `trim(%s, "a") == ""`, `date(%s) != nil`, `%s matches "^a"`,
			`all(%s, # != nil)`, `data.object[%s] == 1`, `data.list[%s] == 2`, `(%s ?? 1) == 1`,
		} {
			sources = append(sources, fmt.Sprintf(shape, first))
		}
		for _, second := range operands {
			for _, shape := range []string{`%s in %s`, `%s not in %s`, `%s == %s`, `%s < %s`, `%s contains %s`, `%s + %s == 2`} {
				sources = append(sources, fmt.Sprintf(shape, first, second))
			}
		}
	}
	const members = `"n":1,"text":"a","list":[1,2],"flags":[true,false],"long":[%s],"mixed":["a",40.0,null,[1,2],%[1]s],"object":{"a":1}`
	var events []*event.Event
	var scopes []scope
	for _, format := range []string{`{` + members + `}`, `{"object":{"b":2},` + members + `}`} {
		published := withData(format, joined(40, ",", strconv.Itoa))
		published.Attributes, published.OccurredAt = map[string]string{"a": "1"}, time.Unix(0, 0)
		plain := NewSubject(published).newScope()
		expect.NoError(t, json.Unmarshal(published.Data, &plain.Data, exactIntegers, lenient))
		events, scopes = append(events, published), append(scopes, plain)
	}
	describe := func(result any, err error) string {
		if err != nil {
			return brief(err).Error()
		}
		return fmt.Sprint(result)
	}
	for _, source := range sources {
		program, errPlain := expr.Compile(source, expr.Env(scope{}), expr.AsBool(), expr.DisableBuiltin("type"))
		metered, err := Compile(source)
		expect.Equal(t, "compiling "+source, describe(nil, err), describe(nil, errPlain))
		for index := 0; err == nil && index < len(events); index++ {
			expect.Equal(t, source, describe(metered.Accepts(NewSubject(events[index]))), describe(expr.Run(program, scopes[index])))
		}
	}
}

func runAll(filters []*Filter, subject *Subject) (failed int) {
	for _, each := range filters {
		if _, err := each.Accepts(subject); err != nil {
			failed++
		}
	}
	return failed
}

// BenchmarkTheWholeBudget is the longest that a partner can make its filters take for one event, without the parsing.
func BenchmarkTheWholeBudget(b *testing.B) {
	published := largeEvent()
	data, err := parseData(published.Data)
	expect.NoError(b, err)
	for name, source := range costly {
		b.Run(name, func(b *testing.B) {
			filters := variations(b, 1000, source)
			for b.Loop() {
				subject := NewSubject(published)
				subject.data = data
				runAll(filters, subject)
			}
		})
	}
}

// BenchmarkOneEvent is all that a partner's filters do for an event, with the parsing.
func BenchmarkOneEvent(b *testing.B) {
	repeated := joined(28, " || ", func(int) string { return "-1 in data.ids" })
	order := withData(`{"total":599.00,"lines":[%s]}`, joined(30, ",", func(index int) string { return fmt.Sprintf(`{"sku":"A-%d","count":1}`, index) }))
	for _, each := range []struct {
		name, source string
		endpoints    int
		published    *event.Event
	}{
		{"an ordinary filter", `data.total > 100 && any(data.lines, .sku startsWith "MUG-")`, 1, order},
		{"1000 comparisons", `attributes.location_id in ["41", "42"]`, 1000, order},
		{"1000 filters that each search 20000 ids for another", "-1 - INDEX in data.ids", 1000, withData(`{"ids":[%s]}`, joined(20_000, ",", strconv.Itoa))},
		{"200 filters that search 20000 ids", repeated, 200, withData(`{"ids":[%s]}`, joined(20_000, ",", strconv.Itoa))},
		{"200 filters that search 150000 ids", repeated, 200, withData(`{"ids":[%s]}`, joined(150_000, ",", strconv.Itoa))},
	} {
		b.Run(each.name, func(b *testing.B) {
			filters, failed := variations(b, each.endpoints, each.source), 0
			b.ReportAllocs()
			for b.Loop() {
				failed = runAll(filters, NewSubject(each.published))
			}
			b.ReportMetric(float64(failed), "failures")
		})
	}
}
