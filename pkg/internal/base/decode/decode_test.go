package decode

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/go-cmp/cmp"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

type form struct {
	Name  string         `json:"name"`
	Count int            `json:"count"`
	Code  Scalar         `json:"code"`
	List  []Scalar       `json:"list"`
	Raw   jsontext.Value `json:"raw"`
}

const sample = "name: é\ncount: 3\ncode: 007\nlist: [1.50, True, &x a, *x]\nraw: {z: 599.00, a: null}\n"

func TestYAMLIsReadHoweverItWasSaved(t *testing.T) {
	want := form{"é", 3, "007", []Scalar{"1.50", "true", "a", "a"}, jsontext.Value(`{"z":599.00,"a":null}`)}
	utf16 := "\xff\xfe"
	for _, letter := range sample {
		utf16 += string([]byte{byte(letter), 0})
	}
	for _, saved := range []string{sample, "\ufeff" + sample, utf16, strings.ReplaceAll(sample, "\n", "\r\n\r\n"), "# note\n---\n" + sample + "---\n"} {
		var got form
		if err := YAML([]byte(saved), &got); err != nil || !cmp.Equal(got, want) {
			t.Errorf("%q: got %+v, %v", saved, got, err)
		}
	}
}

func TestOnlyYAMLMayQuoteANumberOrLeaveANumericNameBare(t *testing.T) {
	for _, count := range []string{`"3"`, `3.0`} {
		var got form
		if err := YAML([]byte("name: 2024\ncount: "+count), &got); err != nil || got.Name != "2024" || got.Count != 3 {
			t.Errorf("%s: got %+v, %v", count, got, err)
		}
		if err := JSON([]byte(`{"count":`+count+`}`), &got); err == nil || !strings.HasPrefix(err.Error(), "count: must be a") {
			t.Errorf("%s as JSON: got %v", count, err)
		}
	}
}

func TestInYAMLTextKeepsItsSpellingAndABooleanMayBeQuoted(t *testing.T) {
	var got struct {
		Texts   []string               `json:"texts"`
		Headers map[string]secret.Text `json:"headers"`
		Flags   []bool                 `json:"flags"`
	}
	const texts = "true, False, TRUE, no, 1.50, 0x1F, 2026-03-01"
	input := "texts: [" + texts + "]\nheaders: {X-Flag: &flag True}\nflags: [*flag, 'true', \"False\"]"
	if err := YAML([]byte(input), &got); err != nil {
		t.Fatal(err)
	}
	if strings.Join(got.Texts, ", ") != texts || got.Headers["X-Flag"].Reveal() != "True" || !cmp.Equal(got.Flags, []bool{true, true, false}) {
		t.Errorf("got %+v, with the header %s", got, got.Headers["X-Flag"].Reveal())
	}
	if err := YAML([]byte("flags: [maybe]"), &got); err == nil || err.Error() != "flags.0: must be true or false" {
		t.Errorf("got %v", err)
	}
}

func TestErrorsNameTheMemberAndNeverItsValue(t *testing.T) {
	expanding := "list: [&a [" + strings.Repeat("x,", 200) + "], &b [" + strings.Repeat("*a,", 200) + "], [" + strings.Repeat("*b,", 200) + "]]"
	for input, want := range map[string]string{
		"title: hunter2":                        "title: is not a known field",
		"name: a\nname: hunter2":                "name: is given twice",
		"count: hunter2":                        "count: must be a number",
		"name: [hunter2]":                       "name: must be a string",
		"list: hunter2":                         "list: must be a list",
		"list: [a, {b: hunter2}]":               "list.1: must be a single value",
		"- hunter2":                             "the top level: must be an object",
		"name: a\n---\nname: hunter2":           "line 3 starts a second YAML document",
		"count: 1.5":                            "count: must be a whole number",
		"count: 1.000":                          "count: must be a whole number",
		"list:\n\t- hunter2":                    "line 2 is indented with a tab",
		"code: 1\nname:\u00a0hunter2\ncount: 1": "line 2 has a no-break space",
		"```yaml\nname: hunter2\n```":           "line 1 is a Markdown fence",
		"name: hunter2\xe9":                     "legacy code page",
		"raw: &self [*self]":                    "deeper than",
		expanding:                               "expands beyond",
	} {
		if err := YAML([]byte(input), new(form)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.40q: got %v, want %q", input, err, want)
		}
	}
}

func TestAFileBeyondTheLimitIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "large.yaml")
	for size, fits := range map[int]bool{maxFileBytes: true, maxFileBytes + 1: false} {
		if err := os.WriteFile(path, make([]byte, size), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := ReadFile(path); (err == nil) != fits {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
}

func TestFindFollowsPointers(t *testing.T) {
	const data = `{"a":{"b":[1,{"c":1.50}]},"x/y":"s","":0}`
	for pointer, want := range map[jsontext.Pointer]string{
		"": data, "/a/b/1/c": "1.50", "/x~1y": `"s"`, "/": "0", "/a/b/2": "null", "/a/b/0/c": "null", "/b": "null",
	} {
		if got := Find([]byte(data), pointer); string(got) != want {
			t.Errorf("%q: got %s, want %s", pointer, got, want)
		}
	}
}

func FuzzDecodeYAML(f *testing.F) {
	for _, seed := range []string{sample, "", "a: &a [*a]", "? [a]\n: b", "a: !!int x", "a: !!bool maybe", `{"a": 1e3}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		var value jsontext.Value
		if err := YAML(input, &value); err == nil && value != nil && !value.IsValid() {
			t.Fatalf("gave %q", value)
		}
	})
}
