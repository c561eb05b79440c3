package console

import (
	"cmp"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

var languages = []choice{{Value: "python", Label: "Python"}, {Value: "node", Label: "Node"}, {Value: "go", Label: "Go"}}

// recipe is how a receiver checks a profile's signature. It derives from the definition, so an operator's own profile gets code too.
type recipe struct {
	// Hash is sha256, sha512 or sha1.
	Hash                   string
	Base64Key, Base64Value bool
	// Header has the signatures, and the first group of each match of Pattern is one.
	Header, Pattern string
	Signed          []signedPart
	// Sources are the signed values that a header has. The receiver must know the Arguments by other means.
	Sources   []source
	Arguments []string
	// Timed says that the signed time can be checked, and CoversBody that the body is signed at all.
	Timed, CoversBody bool
}

// signedPart is literal text, a variable, or with neither the body.
type signedPart struct{ Literal, Variable string }

// source is the first group of Pattern in Header.
type source struct{ Variable, Header, Pattern string }

var (
	placeholder   = regexp.MustCompile(`\{[^{}]*\}`)
	piece         = regexp.MustCompile(`\{[^{}]*\}|[^{}]+`)
	notInVariable = regexp.MustCompile(`[^A-Za-z0-9]+`)
	digestSizes   = map[string]int{"sha256": sha256.Size, "sha512": sha512.Size, "sha1": sha1.Size}
)

func newRecipe(profile apitypes.ProfileView) recipe {
	signature := profile.Signature
	made := recipe{
		Hash:      strings.TrimPrefix(cmp.Or(signature.Algorithm, "sha256"), "hmac-"),
		Base64Key: signature.Key == "base64", Base64Value: signature.Encoding == "base64",
	}
	value := fmt.Sprintf("([0-9a-f]{%d})", 2*digestSizes[made.Hash])
	if made.Base64Value {
		value = fmt.Sprintf("([A-Za-z0-9+/=]{%d})", base64.StdEncoding.EncodedLen(digestSizes[made.Hash]))
	}
	made.Header, _ = headerWith(profile, "{signatures}")
	made.Pattern = pattern(cmp.Or(signature.Format, "{signature}"), "{signature}", value)

	seen := map[string]bool{}
	for _, each := range piece.FindAllString(signature.Signs, -1) {
		switch {
		case each == "{body}":
			made.Signed, made.CoversBody = append(made.Signed, signedPart{}), true
		case !placeholder.MatchString(each):
			made.Signed = append(made.Signed, signedPart{Literal: each})
		default:
			made.Signed = append(made.Signed, signedPart{Variable: variable(each)})
			if !seen[each] {
				seen[each] = true
				made.locate(profile, each)
			}
		}
	}
	return made
}

func (r *recipe) locate(profile apitypes.ProfileView, wanted string) {
	header, written := headerWith(profile, wanted)
	if header == "" {
		r.Arguments = append(r.Arguments, variable(wanted))
		return
	}
	value := "(.*?)"
	if wanted == "{t}" {
		value, r.Timed = "([0-9]{1,11})", true
	}
	r.Sources = append(r.Sources, source{variable(wanted), header, "^" + pattern(written, wanted, value) + "$"})
}

// headerWith returns the lower-case name of the header whose template has the placeholder and least else, and that template.
func headerWith(profile apitypes.ProfileView, wanted string) (name, written string) {
	for _, each := range slices.Sorted(maps.Keys(profile.Headers)) {
		if value := string(profile.Headers[each]); strings.Contains(value, wanted) && (name == "" || len(value) < len(written)) {
			name, written = strings.ToLower(each), value
		}
	}
	return name, written
}

// pattern matches what a template makes, with value in the place of the wanted placeholder. All three languages read it alike.
func pattern(written, wanted, value string) string {
	var built strings.Builder
	for _, each := range piece.FindAllString(written, -1) {
		switch {
		case each == wanted:
			built.WriteString(value)
		case each == "{index}":
			built.WriteString("[0-9]+")
		case placeholder.MatchString(each):
			built.WriteString(".*?")
		default:
			built.WriteString(regexp.QuoteMeta(each))
		}
	}
	return built.String()
}

func variable(written string) string {
	switch name := strings.Trim(notInVariable.ReplaceAllString(written, "_"), "_"); name {
	case "t":
		return "timestamp"
	case "type":
		return "event_type"
	default:
		return name
	}
}

var verifiers = template.Must(template.New("").Funcs(template.FuncMap{
	// A JSON string is a string literal in all three languages.
	"quote": func(value string) (string, error) {
		quoted, err := jsontext.AppendQuote(nil, value)
		return string(quoted), err
	},
}).ParseFS(files, "templates/*.tmpl"))

func (r recipe) code(language string) (string, error) {
	var code strings.Builder
	err := verifiers.ExecuteTemplate(&code, "verify."+language+".tmpl", r)
	return code.String(), err
}
