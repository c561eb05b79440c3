package console

import (
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

func showApprovals(v *visit) error {
	waiting, err := getPage[apitypes.EndpointView](v, v1("webhook_endpoints").with("awaiting_approval", "true"))
	if err != nil {
		return err
	}
	return render(v, "approvals", "Approvals", waiting)
}

// decide names the change that was shown, so that one which the partner has put in its place since is never decided unseen.
func (v *visit) decide(decision, message string) error {
	shown, err := text.ParseTime(v.posted("requested_at"))
	if err != nil || shown.IsZero() {
		return refuse(http.StatusBadRequest, "The form does not say which change it is about. Look at the change again.")
	}
	err = v.act(http.MethodPost, v.endpointRoute("url_change", decision).with("requested_at", text.Time(shown)))
	if refused := correctable(err); refused != nil {
		refused.Message = "Nothing was decided: " + strings.TrimPrefix(refused.Message, "requested_at: ")
	}
	if err != nil {
		return err
	}
	return v.done(v.link("approvals"), message)
}

func approveURL(v *visit) error {
	return v.decide("approve", "The URL is approved, and deliveries now go to it.")
}

func rejectURL(v *visit) error { return v.decide("reject", "The URL is rejected.") }

func rejectForm(v *visit) (*form, error) {
	current, err := v.endpoint()
	if err != nil {
		return nil, err
	}
	if current.PendingURLChange == nil {
		return nil, refuse(http.StatusNotFound, "This endpoint has no change of URL to decide.")
	}
	facts := []fact{{"Partner", current.PartnerID}, {"Requested URL", current.PendingURLChange.URL}}
	for _, pattern := range slices.Sorted(maps.Keys(current.PendingURLChange.TypeURLs)) {
		facts = append(facts, fact{"For " + pattern, current.PendingURLChange.TypeURLs[pattern]})
	}
	return &form{
		Title: "Reject this URL?", Intro: "Nothing is sent to it. The partner can ask for it, or another, again.", Facts: facts,
		Groups: fields(&field{Name: "requested_at", Kind: hiddenField, Value: text.Time(current.PendingURLChange.RequestedAt)}),
		Submit: "Reject URL", Danger: true, Cancel: v.link("approvals"),
	}, nil
}
