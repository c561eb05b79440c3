// Package manifest makes an installation's profiles, event types, partners and endpoints match a file, through the API. It never deletes.
package manifest

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// File is what is wanted. A field that it leaves out goes back to its default, but for an endpoint's status, secret and signing.
type File struct {
	Version    int                  `json:"version"`
	Profiles   []profile.Definition `json:"profiles"`
	EventTypes []catalog.EventType  `json:"event_types"`
	Partners   []partner            `json:"partners"`
}

// partner and endpoint take the API's own fields, so a file can set whatever the API can.
type partner struct {
	apitypes.NewPartner
	// Alerts are left as they are if the file has none, or null, since partners set their own.
	Alerts    *apitypes.Alerts `json:"alerts,omitzero"`
	Endpoints []endpoint       `json:"endpoints,omitzero"`
}

type endpoint struct {
	// PreviousURL finds the endpoint whose URL is to change.
	PreviousURL string `json:"previous_url,omitzero"`
	apitypes.EndpointFields

	// written has the fields as the file spells them, which is what a diff shows.
	written members
}

// omitEmpty makes a field that a file leaves empty the same as one that it leaves out. To the API, the first would be a change.
func omitEmpty[Fields apitypes.EndpointFields | apitypes.PartnerFields](fields *Fields) {
	for _, field := range reflect.ValueOf(fields).Elem().Fields() {
		if optional, is := field.Addr().Interface().(interface{ OmitIfZero() }); is {
			optional.OmitIfZero()
		}
	}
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
		omitEmpty(&file.Partners[number].PartnerFields)
		for index := range owner.Endpoints {
			omitEmpty(&owner.Endpoints[index].EndpointFields)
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
	login := &each.Auth.Value
	secrets := map[string]*secret.Text{
		"secret": &each.Secret, "auth.password": &login.Password, "auth.token": &login.Token,
		"auth.client_secret": &login.ClientSecret, "auth.private_key": &login.PrivateKey,
	}
	for name, value := range secrets {
		*value = secret.Text(strings.TrimSpace(value.Reveal()))
		if *value != "" && !wholeReference.MatchString(value.Reveal()) {
			return fmt.Errorf("%s: must be written as ${NAME}, so that it comes from the environment and stays out of the file", name)
		}
	}
	each.written = membersOf(each)
	for _, value := range secrets {
		*value = secret.Text(f.fill(value.Reveal()))
	}
	for _, value := range []*string{
		&each.URL.Value, &each.PreviousURL, &login.Username, &login.TokenURL, &login.ClientID, &login.Audience, &login.Certificate, &each.CACertificate.Value,
	} {
		*value = f.fill(*value)
	}
	for pattern, address := range each.TypeURLs.Value {
		each.TypeURLs.Value[pattern] = f.fill(address)
	}
	for name, value := range each.Headers.Value {
		each.Headers.Value[name] = secret.Text(f.fill(value.Reveal()))
	}
	return nil
}
