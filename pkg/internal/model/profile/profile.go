// Package profile compiles a partner contract, written as data, into the body and headers of a request.
package profile

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/http/httpguts"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/schemas"
)

const (
	// Default is the profile of a partner that names none.
	Default = "standard"

	maxBodyBytes = 16 << 10
	maxHeaders   = 32
)

// Definition is a profile as it is written.
type Definition struct {
	Version     int                      `json:"version,omitzero"`
	Name        string                   `json:"name"`
	Description string                   `json:"description,omitzero"`
	Body        jsontext.Value           `json:"body"`
	Headers     map[string]decode.Scalar `json:"headers"`
	Signature   Signature                `json:"signature"`
	Policy      policy.Overlay           `json:"policy,omitzero"`
}

// Profile is a checked and compiled Definition. It is safe for concurrent use.
type Profile struct {
	Definition

	body    []bodyPart
	headers map[string]template
	signer  signer

	bodyTexts        []template
	numberAttributes []string
	spellings        []*regexp.Regexp
}

var validName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)

// Parse compiles a profile from YAML or JSON.
func Parse(content []byte) (*Profile, error) {
	var definition Definition
	if err := decode.YAML(content, &definition); err != nil {
		return nil, err
	}
	return Compile(definition)
}

// Compile returns an error that names the field at fault.
func Compile(definition Definition) (_ *Profile, err error) {
	switch {
	case definition.Version != 0 && definition.Version != 1:
		return nil, fmt.Errorf("version: is %d, but this release reads version 1", definition.Version)
	case !validName.MatchString(definition.Name):
		return nil, errors.New("name: must be 1 to 64 lower-case letters, digits, '.', '_' or '-'")
	case len(definition.Description) > 1024:
		return nil, errors.New("description: is longer than 1024 bytes")
	case len(definition.Body) == 0 || len(definition.Body) > maxBodyBytes:
		return nil, fmt.Errorf("body: is required, with at most %d bytes", maxBodyBytes)
	case len(definition.Headers) > maxHeaders:
		return nil, fmt.Errorf("headers: there are more than %d", maxHeaders)
	}
	compiled := &Profile{Definition: definition, headers: map[string]template{}}
	if err := compiled.compileBody(definition.Body); err != nil {
		return nil, fmt.Errorf("body: %w", err)
	}
	if compiled.signer, err = compileSigner(definition.Signature); err != nil {
		return nil, fmt.Errorf("signature.%w", err)
	}
	signed := false
	for _, name := range slices.Sorted(maps.Keys(definition.Headers)) {
		written := string(definition.Headers[name])
		if err := compiled.CheckHeader(name, written); err != nil {
			return nil, fmt.Errorf("headers.%.64s: %w", name, err)
		}
		value, err := compileTemplate(written, "signatures")
		if err != nil {
			return nil, fmt.Errorf("headers.%s: %w", name, err)
		}
		compiled.headers[http.CanonicalHeaderKey(name)] = value
		signed = signed || value.uses("signatures")
	}
	if !signed {
		return nil, errors.New("headers: one of them must contain {signatures}")
	}
	compiled.compileSpellings()
	return compiled, definition.Policy.Validate()
}

var reservedHeaders = []string{
	"Accept-Encoding", "Connection", "Content-Encoding", "Content-Length", "Content-Type", "Expect", "Host", "Keep-Alive",
	"Proxy-Authorization", "Proxy-Connection", "Te", "Traceparent", "Trailer", "Transfer-Encoding", "Upgrade", "User-Agent",
}

// CheckHeader refuses a header that is malformed, or that would replace the profile's own or the request's framing.
func (p *Profile) CheckHeader(name, value string) error {
	canonical := http.CanonicalHeaderKey(name)
	switch _, taken := p.headers[canonical]; {
	case !httpguts.ValidHeaderFieldName(name) || len(name) > 128:
		return errors.New("is not a header name of at most 128 bytes")
	case !httpguts.ValidHeaderFieldValue(value) || len(value) > 4096:
		return errors.New("must have at most 4096 bytes and no control characters")
	case slices.Contains(reservedHeaders, canonical):
		return errors.New("is set by Waybill")
	case taken:
		return fmt.Errorf("is set by the profile %s", p.Name)
	}
	return nil
}

// SetHeaders signs body with the keys, in their order, and sets the profile's headers.
func (p *Profile) SetHeaders(header http.Header, values *Values, body []byte, keys []Key) {
	signatures := p.signer.signatures(values, body, keys)
	value := make([]byte, 0, 256)
	for name, pieces := range p.headers {
		value = value[:0]
		for _, piece := range pieces {
			if piece.name == "signatures" {
				value = append(value, signatures...)
			} else {
				value = piece.appendForHeader(value, values)
			}
		}
		header[name] = []string{string(value)}
	}
}

// BuiltIn returns the profiles of schemas/profiles, by name. Callers must not change the map.
var BuiltIn = sync.OnceValue(func() map[string]*Profile {
	profiles := map[string]*Profile{}
	files, _ := fs.Glob(schemas.Files, "profiles/*.yaml") // The pattern is constant and valid.
	for _, file := range files {
		content, err := schemas.Files.ReadFile(file)
		if err != nil {
			panic(err)
		}
		compiled, err := Parse(content)
		if err != nil {
			panic(fmt.Sprintf("schemas/%s: %v", file, err))
		}
		profiles[compiled.Name] = compiled
	}
	return profiles
})
