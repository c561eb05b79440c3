package console

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

// form is a page with one purpose. Without fields, it is a confirmation.
type form struct {
	Title, Intro string
	// Facts say what the form is about.
	Facts  []fact
	Groups []group
	Submit string
	Danger bool
	Cancel string
	// Error is what no one field is to blame for.
	Error string
}

type fact struct{ Label, Value string }

// group is folded away if it is Optional, until one of its fields has an error.
type group struct {
	Title, Intro string
	Optional     bool
	Fields       []*field
}

type fieldKind string

// The other kinds are types of <input>.
const (
	textField     fieldKind = "text"
	urlField      fieldKind = "url"
	passwordField fieldKind = "password"
	timeField     fieldKind = "datetime-local"
	hiddenField   fieldKind = "hidden"
	linesField    fieldKind = "lines"
	selectField   fieldKind = "select"
	radioField    fieldKind = "radio"
	checkboxField fieldKind = "checkbox"
)

// field has the name that the API's messages give it.
type field struct {
	Name, Label, Hint, Placeholder string
	Kind                           fieldKind
	Required, Focus                bool
	Value                          string
	Choices                        []choice
	Error                          string
}

type choice struct {
	Value, Label, Hint string
	// Example is shown folded away, as it is written.
	Example string
	Chosen  bool
}

func fields(each ...*field) []group { return []group{{Fields: each}} }

// choose marks the choices that have one of the values.
func choose(choices []choice, values ...string) []choice {
	for index := range choices {
		choices[index].Chosen = slices.Contains(values, choices[index].Value)
	}
	return choices
}

// reject puts back what was typed, and the message beside the field that it names.
// Hidden fields describe what the form shows, so they stay as they have been built.
func (f *form) reject(typed url.Values, message string) {
	f.Error = sentence(message)
	subject, complaint, named := strings.Cut(message, ": ")
	for index, each := range f.Groups {
		for _, input := range each.Fields {
			if input.Kind == hiddenField {
				continue
			}
			input.Value, input.Choices = typed.Get(input.Name), choose(input.Choices, typed[input.Name]...)
			if part, within := strings.CutPrefix(subject+".", input.Name+"."); named && within && f.Error != "" {
				input.Error, input.Focus, f.Error, f.Groups[index].Optional = blame(strings.TrimSuffix(part, "."), complaint), true, "", false
			}
		}
	}
}

// blame words a complaint about a field, or about a part of it such as an entry's index or a member's name.
func blame(part, complaint string) string {
	if index, err := strconv.Atoi(part); err == nil {
		return sentence(fmt.Sprintf("Entry %d %s", index+1, complaint))
	}
	if part != "" {
		return part + ": " + complaint + "."
	}
	if verb, _, _ := strings.Cut(complaint, " "); slices.Contains([]string{"is", "has", "must", "needs", "cannot", "may"}, verb) {
		complaint = "This " + complaint
	}
	return sentence(complaint)
}

func invalid(name, complaint string) *refusal {
	return refuse(http.StatusBadRequest, "%s: %s", name, complaint)
}

// entries splits a list that was typed with commas or on several lines.
func entries(typed string) (all []string) {
	for entry := range strings.FieldsFuncSeq(typed, func(letter rune) bool { return strings.ContainsRune(",;\r\n", letter) }) {
		entry = strings.TrimSpace(entry)
		if entry != "" {
			all = append(all, entry)
		}
	}
	return all
}

// postedJSON gives null for an empty field, which clears it.
func (v *visit) postedJSON(name string) (jsontext.Value, error) {
	value := jsontext.Value(cmp.Or(v.posted(name), "null"))
	if err := value.Compact(); err != nil {
		return nil, invalid(name, "is not valid JSON: "+strings.TrimPrefix(err.Error(), "jsontext: "))
	}
	return value, nil
}

// pickerLayout is how browsers write a date and time. Pages say that they take it as UTC.
const pickerLayout = "2006-01-02T15:04"

// apiTime returns "" for a blank time.
func apiTime(name, typed string) (string, error) {
	moment, err := time.Parse(pickerLayout, typed)
	if err != nil {
		moment, err = time.Parse(pickerLayout+":05", typed)
	}
	if err != nil {
		moment, err = text.ParseTime(typed)
	}
	switch {
	case err != nil:
		return "", invalid(name, "must be a date and a time")
	case moment.IsZero():
		return "", nil
	}
	return text.Time(moment), nil
}
