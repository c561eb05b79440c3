package console

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

type deliveryPage struct {
	Endpoint apitypes.EndpointView
	Delivery apitypes.DeliveryView
	// Body is the request's if Whole is set, and otherwise the event's data alone.
	Body  jsontext.Value
	Whole bool
}

func (v *visit) deliveryRoute(segments ...string) operation {
	return v.endpointRoute(slices.Concat([]string{"deliveries", v.path("delivery")}, segments)...)
}

func showDelivery(v *visit) error {
	found, err := get[apitypes.DeliveryView](v, v.deliveryRoute())
	if err != nil {
		return err
	}
	page := deliveryPage{Delivery: found}
	if page.Endpoint, err = v.endpointOrDeleted(); err != nil {
		return err
	}
	// A refresh replaces only the part above the body.
	if found.Data.Kind() == '{' && !v.polling() {
		sent, err := get[apitypes.BodyView](v, v.deliveryRoute("body"))
		if err != nil && !hasStatus(err, http.StatusConflict) {
			return err
		}
		page.Body, page.Whole = jsontext.Value(cmp.Or(sent.Body, string(found.Data))), err == nil
	}
	return render(v, "delivery", "Delivery of "+found.Type, page)
}

func redeliver(v *visit) error {
	if err := v.act(http.MethodPost, v.deliveryRoute("redeliver")); err != nil {
		return err
	}
	return v.done(v.endpointLink("deliveries", v.path("delivery")), "The delivery is queued again, with the same id.")
}

func retryNow(v *visit) error {
	if err := v.act(http.MethodPost, v.deliveryRoute("retry")); err != nil {
		return err
	}
	return v.done(v.back(), "The delivery is being tried again now.")
}

func giveUpForm(v *visit) (*form, error) {
	held, err := get[apitypes.DeliveryView](v, v.deliveryRoute())
	return &form{
		Title: "Give this delivery up?", Submit: "Give up to the DLQ", Danger: true, Cancel: v.afterGivingUp(),
		Intro: "It becomes a dead letter, and the deliveries behind it are sent without it. If you replay it later, it arrives out of order.",
		Facts: []fact{{"Event", held.EventID}, {"Type", held.Type}, {"Document", string(held.DocumentID)}, {"Delivery", held.ID}},
	}, err
}

// afterGivingUp leads back to the timeline, if that is where the button was.
func (v *visit) afterGivingUp() string {
	if v.query("document") == "" {
		return v.endpointLink("deliveries", v.path("delivery"))
	}
	return v.link("documents") + "?" + url.Values{"partner": {v.query("partner")}, "id": {v.request.URL.Query().Get("document")}}.Encode()
}

func giveUp(v *visit) error {
	if err := v.act(http.MethodPost, v.deliveryRoute("give_up")); err != nil {
		return err
	}
	return v.done(v.afterGivingUp(), "The delivery is being given up, and its lane will move on.")
}
