package manifest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

const profilesPath, typesPath, partnersPath = "/v1/profiles", "/v1/event_types", "/v1/partners"

// planner has what is stored. Profiles and types gain those of the file, for what follows them.
type planner struct {
	api       client.Client
	profiles  map[string]profile.Definition
	types     map[string]catalog.EventType
	partners  map[string]apitypes.PartnerView
	endpoints map[string][]client.Answer[apitypes.EndpointView]

	changes []*Change
	seen    map[string]bool
}

func load[T any](ctx context.Context, api client.Client, path string, key func(T) string) (map[string]T, error) {
	all := map[string]T{}
	for item, err := range client.List[T](ctx, api, path, nil) {
		if err != nil {
			return nil, err
		}
		all[key(item.Value)] = item.Value
	}
	return all, nil
}

// Plan checks the file, and returns its differences in the order in which they can be made. It changes nothing.
func Plan(ctx context.Context, api client.Client, file *File, progress func(done, total int)) (_ []*Change, err error) {
	p := planner{api: api, endpoints: map[string][]client.Answer[apitypes.EndpointView]{}, seen: map[string]bool{}}
	if err := p.load(ctx); err != nil {
		return nil, err
	}
	for index, wanted := range file.Profiles {
		if err := p.profile(wanted); err != nil {
			return nil, fmt.Errorf("profiles.%d.%w", index, err)
		}
	}
	for index, wanted := range file.EventTypes {
		if err := p.eventType(wanted); err != nil {
			return nil, fmt.Errorf("event_types.%d.%w", index, err)
		}
	}
	done, total := 0, 0
	for _, wanted := range file.Partners {
		total += len(wanted.Endpoints)
	}
	for index, wanted := range file.Partners {
		wanted.ID = strings.TrimSpace(wanted.ID)
		wanted.Name = apitypes.Given(cmp.Or(wanted.Name.Value, wanted.ID))
		wanted.Profile = apitypes.Given(cmp.Or(wanted.Profile.Value, profile.Default))
		if err = p.partner(wanted); err == nil {
			err = p.endpointsOf(ctx, wanted, func() { done++; progress(done, total) })
		}
		if err != nil {
			return nil, fmt.Errorf("partners.%d.%w", index, err)
		}
	}
	return slices.DeleteFunc(p.changes, func(change *Change) bool { return change == nil }), nil
}

func (p *planner) load(ctx context.Context) (err error) {
	if p.profiles, err = load(ctx, p.api, profilesPath, func(each profile.Definition) string { return each.Name }); err != nil {
		return err
	}
	if p.types, err = load(ctx, p.api, typesPath, func(each catalog.EventType) string { return each.Name }); err != nil {
		return err
	}
	if p.partners, err = load(ctx, p.api, partnersPath, func(each apitypes.PartnerView) string { return each.ID }); err != nil {
		return err
	}
	for each, err := range client.List[apitypes.EndpointView](ctx, p.api, client.EndpointsPath, nil) {
		if err != nil {
			return err
		}
		p.endpoints[each.Value.PartnerID] = append(p.endpoints[each.Value.PartnerID], each)
	}
	return nil
}

func (p *planner) once(field, kind, name string) error {
	if p.seen[kind+"/"+name] {
		return fmt.Errorf("%s: this %s is in the file twice", field, kind)
	}
	p.seen[kind+"/"+name] = true
	return nil
}

func storedMembers[T any](objects map[string]T, name string) members {
	if object, found := objects[name]; found {
		return membersOf(object)
	}
	return nil
}

func (p *planner) profile(wanted profile.Definition) error {
	_, err := profile.Compile(wanted)
	if err = cmp.Or(err, p.once("name", "profile", wanted.Name)); err != nil {
		return err
	}
	stored, fields := storedMembers(p.profiles, wanted.Name), membersOf(wanted)
	delete(stored, "version")
	delete(fields, "version")
	change := differ("profile", profilesPath, "name", wanted.Name, stored, fields)
	if change != nil && change.Action == Update {
		return fmt.Errorf("%s: differs from the stored profile %s, and a profile never changes; give this one another name, and move partners to it", change.Fields[0].Name, wanted.Name)
	}
	p.changes, p.profiles[wanted.Name] = append(p.changes, change), wanted
	return nil
}

func (p *planner) eventType(wanted catalog.EventType) error {
	if err := cmp.Or(wanted.Validate(), p.once("name", "event type", wanted.Name)); err != nil {
		return err
	}
	if wanted.Includes == nil {
		// A built-in catalog may have set it, and clearing it would stop events that partners subscribe to.
		wanted.Includes = p.types[wanted.Name].Includes
	}
	if len(wanted.Includes) == 0 {
		wanted.Includes = nil
	}
	fields := membersOf(wanted)
	delete(fields, "created_at")
	p.changes = append(p.changes, differ("event_type", typesPath, "name", wanted.Name, storedMembers(p.types, wanted.Name), fields))
	p.types[wanted.Name] = wanted
	return nil
}

func (p *planner) partner(wanted partner) error {
	if err := event.ValidatePartnerID(wanted.ID); err != nil {
		return fmt.Errorf("id: %w", err)
	}
	if _, known := p.profiles[wanted.Profile.Value]; !known {
		return fmt.Errorf("profile: there is no profile %.64q", wanted.Profile.Value)
	}
	wanted, err := wanted.asStored(p.partners[wanted.ID].Alerts)
	alerts := cmp.Or(wanted.Alerts, &apitypes.Alerts{})
	if err := cmp.Or(p.once("id", "partner", wanted.ID), err,
		tidy(alerts.OnFailure), tidy(alerts.OnFailureRecovered), tidy(alerts.OnDeactivation)); err != nil {
		return err
	}
	var stored members
	if have, found := p.partners[wanted.ID]; found {
		fields := apitypes.PartnerFields{Name: apitypes.Given(have.Name), Profile: apitypes.Given(have.Profile), Policy: apitypes.Given(have.Policy)}
		if have.MaxWaiting != 0 {
			fields.MaxWaiting = apitypes.Given(new(int64(have.MaxWaiting)))
		}
		fields.KeyBy, fields.AllowedTypes = apitypes.Given(have.KeyBy), apitypes.Given(have.AllowedTypes)
		fields = fields.WithoutDefaults()
		omitEmpty(&fields)
		current := partner{NewPartner: apitypes.NewPartner{ID: have.ID, PartnerFields: fields}}
		if wanted.Alerts != nil {
			current.Alerts = &have.Alerts
		}
		stored = membersOf(current)
	}
	wanted.Endpoints = nil
	p.changes = append(p.changes, differ("partner", partnersPath, "id", wanted.ID, stored, membersOf(wanted)))
	return nil
}

// asStored checks a partner, and spells it as the API answers it. Otherwise it would differ at every run.
func (p partner) asStored(storedAlerts apitypes.Alerts) (partner, error) {
	alerts, fields := storedAlerts, p.PartnerFields
	if p.Alerts != nil {
		alerts, fields.Alerts = *p.Alerts, apitypes.Given(*p.Alerts)
	}
	if err := fields.Check(); err != nil {
		return p, err
	}
	p.ApplySite(&p.Policy.Value, &alerts)
	if p.Alerts != nil || p.HasAlerts() {
		p.Alerts = &alerts
	}
	p.SiteConfiguration = apitypes.SiteConfiguration{}
	p.PartnerFields = p.WithoutDefaults()
	omitEmpty(&p.PartnerFields)
	return p, nil
}

// tidy spells contacts, in place, as the API stores them. Otherwise they would differ at every run.
func tidy(contacts apitypes.Contacts) error {
	for index, written := range contacts.Emails {
		address, err := apitypes.PlainEmail(written)
		if err != nil {
			return errors.New("alerts: one of the contact_emails is not an email address")
		}
		contacts.Emails[index] = address
	}
	for index, written := range contacts.Mobiles {
		contacts.Mobiles[index] = apitypes.PlainMobile(written)
	}
	return nil
}
