package console

import (
	"cmp"
	"net/http"
	"net/url"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

func showLetterGroups(v *visit) error {
	groups, err := getPage[apitypes.LetterGroupView](v, v1("dead_letters", "groups").with("partner_id", v.query("partner")))
	if err != nil {
		return err
	}
	return render(v, "letter-groups", "Dead letters", groups)
}

type lettersPage struct {
	Letters list[apitypes.DeadLetterView]
	Invalid bool
}

func showLetters(v *visit) error {
	letters, err := getPage[apitypes.DeadLetterView](v, v1("dead_letters").with("reason", v.query("reason")).with("endpoint_id", v.query("endpoint")))
	if err != nil {
		return err
	}
	return render(v, "letters", "Dead letters", lettersPage{letters, v.query("reason") == "invalid_event"})
}

func replayLettersForm(v *visit) (_ *form, err error) {
	target, partner := apitypes.EndpointView{ID: "Every endpoint"}, v.query("partner")
	if id := v.query("endpoint"); id != "" {
		target, err = get[apitypes.EndpointView](v, v1("webhook_endpoints", id))
	}
	return &form{
		Title: "Replay these dead letters?", Submit: "Replay dead letters", Cancel: v.link("dead-letters"),
		Intro: "Each one that is still failed is sent again, oldest first, with the same id. It can arrive after later events about the same document.",
		Facts: []fact{
			{"Partner", cmp.Or(target.PartnerID, partner, "Every partner")}, {"Endpoint", target.Name()}, {"Cause", cmp.Or(words(v.query("reason")), "Any")},
		},
	}, err
}

func replayLetters(v *visit) error {
	endpointID := v.query("endpoint")
	return v.startReplay(v1("dead_letters", "replay").with("partner_id", v.query("partner")).with("endpoint_id", endpointID).with("reason", v.query("reason")), endpointID)
}

func (v *visit) startReplay(route operation, endpointID string) error {
	started, err := sendRaw[apitypes.ReplayView](v, http.MethodPost, route, nil)
	if err != nil {
		return err
	}
	return v.redirect(v.link("replays", started.ID) + "?" + url.Values{"endpoint": {endpointID}}.Encode())
}

type replayPage struct {
	apitypes.ReplayView
	EndpointID string
}

// Percent is how far the replay has come.
func (r replayPage) Percent() int64 {
	if r.Status == "completed" {
		return 100
	}
	if r.Total == nil || *r.Total == 0 {
		return 0
	}
	return 100 * (r.Queued + r.Skipped) / *r.Total
}

func showReplay(v *visit) error {
	replay, err := get[apitypes.ReplayView](v, v1("replays", v.path("replay")))
	if err != nil {
		return err
	}
	return render(v, "replay", "Replay", replayPage{replay, v.query("endpoint")})
}
