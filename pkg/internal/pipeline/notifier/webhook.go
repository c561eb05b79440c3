package notifier

import (
	"context"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

const (
	// postsPerSecond is what Slack allows an incoming webhook. It takes a burst, but does not promise to show it.
	postsPerSecond = 1
	// maxPostBytes, once escaped, stays under the 40,000 characters at which Slack cuts a text.
	maxPostBytes = 4000
)

// slackEscaper takes away the characters with which Slack writes mentions and links.
var slackEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

// webhookBody is a Slack message, and fields for other receivers, which Slack ignores.
type webhookBody struct {
	Text string `json:"text"`
	// These stay false, so that an address in a user's text is neither marked up nor fetched. Slack fetches unless both kinds of unfurling are off.
	Markdown    bool `json:"mrkdwn"`
	UnfurlLinks bool `json:"unfurl_links"`
	UnfurlMedia bool `json:"unfurl_media"`

	ID         string           `json:"id"`
	Kind       string           `json:"kind"`
	PartnerID  string           `json:"partner_id,omitzero"`
	EndpointID string           `json:"endpoint_id,omitzero"`
	Count      int64            `json:"count"`
	Reasons    map[string]int64 `json:"reasons"`
	Since      string           `json:"since"`
	Link       string           `json:"link"`
}

// announcer posts digests. It has one recipient, the operator's own, so no refusal is final.
type announcer struct {
	poster
}

func newWebhook(settings Settings) (channel, error) {
	receiver, err := newPoster("WAYBILL_ALERT_WEBHOOK_URL", settings.WebhookURL, settings.Roots)
	return channel{medium: webhook, transport: announcer{receiver}, supervisors: []string{string(webhook)}, perSecond: postsPerSecond, burst: 1, atOnce: 1}, err
}

func (a announcer) send(ctx context.Context, outgoing message) outcome {
	about := outgoing.fields
	body, err := json.Marshal(webhookBody{
		Text: slackEscaper.Replace(text.Excerpt(outgoing.body, maxPostBytes)),
		ID:   outgoing.id, Kind: about.Kind, PartnerID: about.PartnerID, EndpointID: about.EndpointID,
		Count: about.Count, Reasons: about.Reasons, Since: about.At, Link: about.route,
	}, json.Deterministic(true))
	if err != nil {
		return outcome{result: unavailable, cause: err.Error()}
	}
	return a.post(ctx, "application/json", body).outcome
}
