package console

import (
	"fmt"
	"html/template"
	"reflect"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

func (a *area) parseTemplates() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"link": func(segments ...reflect.Value) string {
			texts := make([]string, len(segments))
			for index, segment := range segments {
				texts[index] = converted[string](segment)
			}
			return a.link(texts...)
		},
		"asset":    func(name string) string { return a.link("assets", assetVersion()) + "/" + name },
		"operator": func() bool { return a.operator },

		"printable": converting(text.Printable), "sentence": sentence, "words": converting(words), "tone": converting(tone), "join": strings.Join,
		"count": converting(count), "rate": rate, "span": span, "seconds": seconds, "milliseconds": converting(milliseconds),
		"plural": func(number reflect.Value, one, many string) string {
			return plural(converted[int64](number), one, many)
		},
		"ago": ago, "exact": exact, "rfc3339": text.Time, "indent": indent, "policyJSON": policyJSON,
	}).ParseFS(files, "templates/*.html"))
}

// converting lets a template pass any of the API's types of text or number, such as a policy.Status. Templates cannot convert by themselves.
func converting[T string | int64 | float64](format func(T) string) func(reflect.Value) string {
	return func(value reflect.Value) string { return format(converted[T](value)) }
}

// converted panics on a value of another kind, and the template then fails with that as its error.
func converted[T string | int64 | float64](value reflect.Value) T {
	value = reflect.Indirect(value)
	wanted := reflect.TypeFor[T]()
	if (value.Kind() == reflect.String) != (wanted.Kind() == reflect.String) {
		panic(fmt.Sprintf("a %s is not a %s", value.Type(), wanted))
	}
	return value.Convert(wanted).Interface().(T)
}
