package profile

import (
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/test/expect"
)

func TestOnlyObjectsWhoseMembersAreNotDescribedAreOpened(t *testing.T) {
	// A star is where the keyword is added.
	for _, marked := range []string{
		`{"type": "object"*}`,
		`{"properties":{"z":{"type":["object","null"]*},"type":{"items":{"type":"object"*}},"a":true},"type":"object"}`,
		`{"anyOf":[{"type":"string"}, {"type":"object"*}],"$defs":{"a":{"type":"object"*}}}`,
		`{"type":"object","additionalProperties":false,"examples":[{"type":"object"}]}`,
		`{"allOf":[{"type":"object"}],"unevaluatedProperties":false}`,
		`true`, ``,
	} {
		got := openFreeForm(jsontext.Value(strings.ReplaceAll(marked, "*", "")))
		expect.Equal(t, marked, string(got), strings.ReplaceAll(marked, "*", `,"additionalProperties":true`))
	}
}
