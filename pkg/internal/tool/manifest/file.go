// Package manifest makes an installation's profiles, event types, partners and endpoints match a file, through the API. It never deletes.
package manifest

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// File is what is wanted. A field that it leaves out goes back to its default, but for an endpoint's status, secret and signing.
type File struct {
	Version    int                  `json:"version"`
	Profiles   []profile.Definition `json:"profiles"`
	EventTypes []catalog.EventType  `json:"event_types"`
	Partners   []partner            `json:"partners"`
}

type partner struct {
	ID      string         `json:"id"`
	Name    string         `json:"name"`
	Profile string         `json:"profile"`
	Policy  policy.Overlay `json:"policy,omitzero"`
	// Alerts are left as they are if the file has none, since partners set their own.
	Alerts    *registry.Alerts `json:"alerts,omitzero"`
	Endpoints []endpoint       `json:"endpoints,omitzero"`
}

type endpoint struct {
	// PreviousURL finds the endpoint whose URL is to change.
	PreviousURL string            `json:"previous_url,omitzero"`
	URL         string            `json:"url,omitzero"`
	Mode        string            `json:"mode,omitzero"`
	Types       []string          `json:"types,omitzero"`
	Status      string            `json:"status,omitzero"`
	Secret      string            `json:"secret,omitzero"`
	Signing     string            `json:"signing,omitzero"`
	Profile     string            `json:"profile,omitzero"`
	Policy      policy.Overlay    `json:"policy,omitzero"`
	TypeURLs    map[string]string `json:"type_urls,omitzero"`
	HTTPMethod  string            `json:"http_method,omitzero"`
	Headers     map[string]string `json:"headers,omitzero"`
	Auth        auth              `json:"auth,omitzero"`
	Filter      string            `json:"filter,omitzero"`
	RateLimit   float64           `json:"rate_limit,omitzero"`
	MaxInFlight int               `json:"max_in_flight,omitzero"`

	// written has the fields as the file spells them, which is what a diff shows.
	written members
}

type auth struct {
	Type         string   `json:"type,omitzero"`
	Username     string   `json:"username,omitzero"`
	Password     string   `json:"password,omitzero"`
	Token        string   `json:"token,omitzero"`
	TokenURL     string   `json:"token_url,omitzero"`
	ClientID     string   `json:"client_id,omitzero"`
	ClientSecret string   `json:"client_secret,omitzero"`
	Scopes       []string `json:"scopes,omitzero"`
	Audience     string   `json:"audience,omitzero"`
	Certificate  string   `json:"certificate,omitzero"`
	PrivateKey   string   `json:"private_key,omitzero"`
}

// Parse reads a file, and fills in each ${NAME} from the environment. Its errors quote no secret.
func Parse(content []byte, environment func(name string) string) (*File, error) {
	var file File
	if err := decode.YAML(content, &file); err != nil {
		return nil, err
	}
	switch {
	case file.Version != 0 && file.Version != 1:
		return nil, fmt.Errorf("version: is %d, but this release reads version 1", file.Version)
	case len(file.Profiles)+len(file.EventTypes)+len(file.Partners) == 0:
		return nil, errors.New("has no profiles, event_types or partners")
	}
	values := filler{environment: environment, missing: map[string]bool{}}
	for number, owner := range file.Partners {
		for index := range owner.Endpoints {
			if err := values.fillEndpoint(&owner.Endpoints[index]); err != nil {
				return nil, fmt.Errorf("partners.%d.endpoints.%d.%w", number, index, err)
			}
		}
	}
	if len(values.missing) > 0 {
		return nil, fmt.Errorf("these variables are unset or empty: %s", strings.Join(slices.Sorted(maps.Keys(values.missing)), ", "))
	}
	return &file, nil
}

// reference also matches $${, which stands for ${ itself.
var (
	reference      = regexp.MustCompile(`\$\$\{|\$\{[A-Za-z_][A-Za-z0-9_]*\}`)
	wholeReference = regexp.MustCompile(`^\$\{[A-Za-z_][A-Za-z0-9_]*\}$`)
)

type filler struct {
	environment func(string) string
	missing     map[string]bool
}

// fill works on values after they are parsed, so a variable cannot change the file's structure.
func (f filler) fill(written string) string {
	return reference.ReplaceAllStringFunc(written, func(found string) string {
		if found == "$${" {
			return "${"
		}
		name := found[2 : len(found)-1]
		// A secret that came from a file often ends in a line break.
		value := strings.TrimRight(f.environment(name), "\r\n")
		if value == "" {
			f.missing[name] = true
		}
		return value
	})
}

func (f filler) fillEndpoint(each *endpoint) error {
	login := &each.Auth
	for name, value := range map[string]*string{
		"secret": &each.Secret, "auth.password": &login.Password, "auth.token": &login.Token,
		"auth.client_secret": &login.ClientSecret, "auth.private_key": &login.PrivateKey,
	} {
		if *value = strings.TrimSpace(*value); *value != "" && !wholeReference.MatchString(*value) {
			return fmt.Errorf("%s: must be written as ${NAME}, so that it comes from the environment and stays out of the file", name)
		}
	}
	each.written = membersOf(each)
	for _, value := range []*string{
		&each.URL, &each.PreviousURL, &each.Secret, &login.Username, &login.Password, &login.Token, &login.TokenURL,
		&login.ClientID, &login.ClientSecret, &login.Audience, &login.Certificate, &login.PrivateKey,
	} {
		*value = f.fill(*value)
	}
	for _, values := range []map[string]string{each.TypeURLs, each.Headers} {
		for name, value := range values {
			values[name] = f.fill(value)
		}
	}
	return nil
}
