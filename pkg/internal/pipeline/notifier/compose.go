package notifier

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/url"
	"path"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/signin"
)

// fields is what a template can show. Operators' templates rely on these names.
type fields struct {
	Kind, At                  string
	PartnerID, PartnerName    string
	EndpointID, EndpointURL   string
	DeliveryID, EventID, Type string
	Reason, Detail            string
	Attempts                  int32
	Link                      string
	Count                     int64
	Reasons                   map[string]int64
	// route is the API's counterpart of Link, for programs.
	route string
}

// contacts returns who at a partner hears of a kind of alert on this channel, and the name of their template.
// Nobody hears of an endpoint that an earlier partner with the same id had.
func (s *session) contacts(about record.Subject, kind record.AlertKind) (recipients []string, template string) {
	partner := s.Registry.Partner(about.PartnerID)
	endpoint, _ := ids.ParseEndpoint(about.EndpointID) // One that is not valid is not in the registry.
	if target := s.Registry.Target(endpoint); partner == nil || target != nil && s.Registry.Inherited(target) {
		return nil, ""
	}
	var chosen registry.Contacts
	switch kind {
	case record.AlertFailure:
		chosen = partner.Alerts.OnFailure
	case record.AlertRecovery:
		chosen = partner.Alerts.OnFailureRecovered
	case record.AlertDeactivation:
		chosen = partner.Alerts.OnDeactivation
	case record.AlertDeadLetter:
	}
	switch s.medium {
	case email:
		return distinct(chosen.Emails), chosen.EmailTemplate
	case sms:
		return distinct(chosen.Mobiles), chosen.SMSTemplate
	default:
		return nil, ""
	}
}

// compose words a notice. A template that is missing or fails gives way to the default, so the alert still goes out.
func (s *session) compose(waiting notice, to address, template string) (_ message, err error) {
	identity := sha256.Sum256(fmt.Append(nil, s.Cluster.Prefix, waiting.Incident.ID, waiting.Incident.At.UnixMilli(), waiting.Reasons, to.recipient))
	standard, loaded := defaultTemplates[waiting.Incident.Kind], s.Channels.templates
	shown := s.fieldsOf(waiting)
	if to.summary {
		standard, shown = summaryTemplates[to.audience], s.summaryFields(shown, to.audience)
	}
	outgoing := message{id: fmt.Sprintf("%x", identity[:16]), recipient: to.recipient, fields: shown}
	chosen := templateName{cmp.Or(template, standard), s.medium}
	if _, known := loaded.effective[chosen]; !known {
		s.log.Warn("a partner names a template that does not exist; using the default",
			zap.String("partner_id", waiting.Incident.PartnerID), zap.String("template", oneLine(template, maxFieldBytes)))
		chosen.name = standard
	}
	if outgoing.wording, err = loaded.effective.render(chosen, outgoing.fields); err != nil {
		s.log.Warn("a template failed; using the built-in one", zap.String("template", chosen.name), zap.Error(err))
		outgoing.wording, err = loaded.builtIn.render(templateName{standard, s.medium}, outgoing.fields)
	}
	return outgoing, err
}

func (s *session) fieldsOf(waiting notice) fields {
	about := waiting.Incident
	shown := fields{
		Kind: string(about.Kind), At: text.Time(about.At.Truncate(time.Second)), PartnerID: about.PartnerID, PartnerName: about.PartnerID,
		EndpointID: about.EndpointID, DeliveryID: about.DeliveryID, EventID: about.EventID, Type: about.Type,
		Reason: about.Reason, Detail: about.Detail, Attempts: about.Attempts,
		Link: s.Channels.publicURL + pageOf(about), route: s.Channels.publicURL + "/v1/dead_letters", Reasons: waiting.Reasons,
	}
	for _, count := range waiting.Reasons {
		shown.Count += count
	}
	if partner := s.Registry.Partner(about.PartnerID); partner != nil && partner.Name != "" {
		shown.PartnerName = oneLine(partner.Name, maxFieldBytes)
	}
	if id, err := ids.ParseEndpoint(about.EndpointID); err == nil {
		shown.route = s.Channels.publicURL + "/v1/webhook_endpoints/" + about.EndpointID
		shown.EndpointURL = publicAddress(s.Registry.Target(id), about.Type)
	}
	return shown
}

// summaryFields leaves out what concerns only the first endpoint of the many that a summary covers.
func (s *session) summaryFields(first fields, who audience) fields {
	page := signin.PortalArea + "/endpoints"
	if who == supervisors {
		page = signin.ConsoleArea + "/dead-letters"
	}
	return fields{
		Kind: first.Kind, At: first.At, PartnerID: first.PartnerID, PartnerName: first.PartnerName, Count: first.Count, Reasons: first.Reasons,
		Link: s.Channels.publicURL + page, route: s.Channels.publicURL + "/v1/dead_letters",
	}
}

// pageOf is where a person looks next: a supervisor in the console, and a partner in the portal.
func pageOf(about incident) string {
	switch {
	case about.Kind != record.AlertDeadLetter:
		return path.Join(signin.PortalArea, "endpoints", about.EndpointID)
	case about.EndpointID == "":
		return signin.ConsoleArea + "/dead-letters/log?reason=" + record.InvalidEvent
	}
	return signin.ConsoleArea + "/endpoints/" + about.EndpointID + "?status=failed"
}

// publicAddress leaves out the user info, query and fragment, which can hold a token.
func publicAddress(target *registry.Target, eventType string) string {
	if target == nil {
		return ""
	}
	address, _ := target.AddressFor(eventType)
	if address == nil {
		return ""
	}
	shown := url.URL{Scheme: address.Scheme, Host: address.Host, Path: address.Path, RawPath: address.RawPath}
	return oneLine(shown.String(), maxFieldBytes)
}
