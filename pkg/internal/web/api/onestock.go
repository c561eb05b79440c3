package api

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// These routes have OneStock's shapes, and go through the same operations as the others.

const maxOwnTypes = 256

// Site is a partner and its key.
type Site struct {
	SiteID string      `json:"site_id"`
	Token  secret.Text `json:"token,omitzero" doc:"An API key. The Authorization header will do as well."`
}

type newWebhook struct {
	Site
	Webhook webhookFields `json:"webhook"`
}

type webhookFields struct {
	URL        string      `json:"url"`
	HTTPMethod string      `json:"http_method,omitzero"`
	HashKey    secret.Text `json:"hash_key,omitzero"`
	Status     string      `json:"status,omitzero" enum:"enabled,paused,disabled"`
	Topics     []string    `json:"topics,omitzero" doc:"The default is all."`
}

type webhookStatus struct {
	Site
	Status string `json:"status" enum:"enabled,paused,disabled"`
}

type webhookStatusInput struct {
	ID   string `path:"id"`
	Body webhookStatus
}

type webhookView struct {
	ID      string `json:"id"`
	HashKey string `json:"hash_key,omitzero" doc:"Only on creation."`
	Status  string `json:"status"`
}

type newTopic struct {
	Site
	Topic string `json:"topic"`
}

type topicView struct {
	Topic string `json:"topic"`
}

func (a *API) addOneStockRoutes() {
	shaped := func(method, path, name, summary string, status int) route {
		return route{method: method, path: path, name: name, summary: summary, needs: writeWebhooks, status: status, tokenInBody: true}
	}
	handle(a, shaped(http.MethodPost, "/webhooks", "createWebhook", "Add an endpoint, in OneStock's shape", http.StatusCreated), a.createWebhook)
	handle(a, shaped(http.MethodPatch, "/webhooks/{id}/status", "setWebhookStatus", "Set an endpoint's status, in OneStock's shape", http.StatusOK), a.setWebhookStatus)
	handle(a, shaped(http.MethodPost, "/webhook_topics", "createWebhookTopic", "Add a type to one partner's own catalog", http.StatusCreated), a.createTopic)
}

func bodyToken(body []byte) string {
	// Decoding ends at the first fault, so a faulty member before the token would hide it.
	var only struct {
		Token secret.Text `json:"token"`
	}
	if decoded, err := text.Decode(body); err == nil {
		_ = json.Unmarshal(decoded, &only) // The handler says what else is wrong with it.
	}
	return only.Token.Reveal()
}

// webhookMembers has the member of a webhook that stands for each field of an endpoint.
var webhookMembers = map[string]string{"url": "url", "http_method": "http_method", "secret": "hash_key", "status": "status", "types": "topics"}

// inWebhookTerms makes a refusal, which starts with its field, name the member that the caller wrote.
func inWebhookTerms(err error) error {
	if refusal, ok := errors.AsType[*apiError](err); ok {
		if field, cause, _ := strings.Cut(refusal.Detail.Message, ": "); webhookMembers[field] != "" {
			return problem(refusal.status, refusal.Detail.Code, "webhook.%s: %s", webhookMembers[field], cause)
		}
	}
	return err
}

func (a *API) findSite(who caller, site Site) (*registry.Partner, error) {
	if site.SiteID == "" {
		return nil, invalid("site_id: is required")
	}
	if partner := a.Registry.Partner(site.SiteID); partner != nil && who.sees(partner.ID) {
		return partner, nil
	}
	return nil, notFound("site")
}

func viewWebhook(endpoint apitypes.EndpointView) webhookView {
	if endpoint.Status == policy.Active {
		endpoint.Status = "enabled"
	}
	return webhookView{ID: endpoint.ID, Status: string(endpoint.Status)}
}

func (a *API) createWebhook(ctx context.Context, who caller, input *struct{ Body newWebhook }) (*reply[webhookView], error) {
	if _, err := a.findSite(who, input.Body.Site); err != nil {
		return nil, err
	}
	webhook := input.Body.Webhook
	if len(webhook.Topics) == 0 {
		webhook.Topics = []string{"*"}
	}
	created, err := a.addEndpoint(ctx, who, apitypes.NewEndpoint{PartnerID: input.Body.SiteID, EndpointFields: apitypes.EndpointFields{
		URL: apitypes.Given(webhook.URL), Types: apitypes.Given(webhook.Topics), Secret: webhook.HashKey,
		HTTPMethod: apitypes.Given(webhook.HTTPMethod), Status: apitypes.Optional[string]{Given: webhook.Status != "", Value: webhook.Status},
	}}, true)
	if err != nil {
		return nil, inWebhookTerms(err)
	}
	view := viewWebhook(created.Body)
	view.HashKey = created.Body.Secret
	return answer(view), nil
}

func (a *API) setWebhookStatus(ctx context.Context, who caller, input *webhookStatusInput) (*reply[webhookView], error) {
	partner, err := a.findSite(who, input.Body.Site)
	if err != nil {
		return nil, err
	}
	if target, err := a.liveEndpoint(who, input.ID); err != nil || target.PartnerID != partner.ID {
		return nil, notFound("endpoint")
	}
	patch := endpointPatch{ID: input.ID}
	patch.Body.Status = apitypes.Given(input.Body.Status)
	updated, err := a.updateEndpoint(ctx, who, &patch)
	if err != nil {
		return nil, err
	}
	return answer(viewWebhook(updated.Body)), nil
}

func (a *API) createTopic(ctx context.Context, who caller, input *struct{ Body newTopic }) (*reply[topicView], error) {
	name := input.Body.Topic
	return answer(topicView{name}), a.update(ctx, who, func(change *registry.Change) error {
		stored, err := a.findSite(who, input.Body.Site)
		if err != nil {
			return err
		}
		switch err := event.ValidateType(name); {
		case err != nil:
			return invalid("topic: %v", err)
		case !a.Registry.Allowed(stored.ID).Has(name):
			return invalid("topic: %q is outside the site's allowed_types, which only an operator can widen", name)
		case a.typeOf(stored.ID, name) != nil:
			return nil
		case len(stored.OwnTypes) >= maxOwnTypes:
			return conflict("the site has %d topics of its own, which is the limit", maxOwnTypes)
		}
		partner := *stored
		partner.OwnTypes = append(slices.Clip(partner.OwnTypes), name)
		change.PutPartner(partner)
		return nil
	})
}
