package console

import (
	"net/http"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

// aboutEndpoint completes a form that acts on the endpoint in the path.
func (v *visit) aboutEndpoint(built form) (*form, error) {
	current, err := v.endpoint()
	built.Facts, built.Cancel = []fact{{"Endpoint", current.Name()}}, v.endpointLink()
	return &built, err
}

func (v *visit) setStatus(status, message string) error {
	if _, err := send[nothing](v, http.MethodPatch, v.endpointRoute(), apitypes.EndpointFields{Status: apitypes.Given(status)}); err != nil {
		return err
	}
	return v.done(v.endpointLink(), message)
}

func pauseEndpoint(v *visit) error { return v.setStatus("paused", "The endpoint is paused.") }

func resumeEndpoint(v *visit) error {
	return v.setStatus("active", "The endpoint is active. What has waited is being sent, in order.")
}

func rotateForm(v *visit) (*form, error) {
	return v.aboutEndpoint(form{
		Title: "Rotate the signing secret?", Submit: "Rotate secret", Danger: true,
		Intro: "You will see the new secret once. The old one goes on working for a while, usually 24 hours, so that you can switch without losing a delivery.",
		Groups: fields(&field{Name: "expire_old_secret", Label: "The old secret", Kind: checkboxField, Choices: []choice{
			{Value: "true", Label: "It has leaked: stop using it now", Hint: "Deliveries fail, and are retried, until your receiver has the new one."},
		}}),
	})
}

func rotateSecret(v *visit) error {
	change := apitypes.EndpointChanges{RotateSecret: true, ExpireOldSecret: v.posted("expire_old_secret") != ""}
	rotated, err := send[apitypes.EndpointView](v, http.MethodPatch, v.endpointRoute(), change)
	if err != nil {
		return err
	}
	if rotated.PublicKey != "" {
		return v.done(v.endpointLink(), "The key is rotated. Give your receiver the new public key, which is shown below.")
	}
	return v.finish(v.endpointLink(), notice{Message: "The secret is rotated.", Label: "New signing secret", Secret: secret.Text(rotated.Secret)})
}

func testForm(v *visit) (*form, error) {
	current, err := v.endpoint()
	if err != nil {
		return nil, err
	}
	catalog, err := v.catalog(current.PartnerID)
	if err != nil {
		return nil, err
	}
	types := []choice{{Label: "One that suits this endpoint"}}
	for _, each := range catalog {
		types = append(types, choice{Value: each.Name, Label: each.Name})
	}
	return v.aboutEndpoint(form{
		Title: "Send a test event", Submit: "Send test event",
		Intro:  "The type's example goes to this endpoint alone, signed and retried like any other event.",
		Groups: fields(&field{Name: "type", Label: "Event type", Kind: selectField, Choices: types}),
	})
}

func sendTest(v *visit) error {
	sent, err := send[apitypes.DeliveryView](v, http.MethodPost, v.endpointRoute("test"), apitypes.TestFields{Type: v.posted("type")})
	if err != nil {
		return err
	}
	return v.done(v.endpointLink("deliveries", sent.ID), "The test event is on its way.")
}

func replayForm(v *visit) (*form, error) {
	return v.aboutEndpoint(form{
		Title: "Replay everything that failed", Submit: "Replay failed deliveries",
		Intro: "Each failed delivery is sent again, oldest first, with the same id. It can arrive after later events about the same document.",
		Groups: fields(&field{
			Name: "since", Label: "Events since (UTC)", Kind: timeField, Value: time.Now().UTC().AddDate(0, 0, -7).Format(pickerLayout),
			Hint: "This is when the delivery was created, which can be days before it was given up. Leave it empty for all of the last 30 days.",
		}),
	})
}

func replayFailures(v *visit) error {
	since, err := apiTime("since", v.posted("since"))
	if err != nil {
		return err
	}
	return v.startReplay(v.endpointRoute("replay").with("status", "failed").with("since", since), v.path("endpoint"))
}

func deleteEndpointForm(v *visit) (*form, error) {
	return v.aboutEndpoint(form{
		Title: "Delete this endpoint?", Submit: "Delete endpoint", Danger: true,
		Intro: "Deliveries that are waiting for it are cancelled, and its secret is destroyed. This cannot be undone. To stop deliveries for a while, pause it instead.",
	})
}

func deleteEndpoint(v *visit) error {
	if err := v.act(http.MethodDelete, v.endpointRoute()); err != nil {
		return err
	}
	return v.done(v.link("endpoints"), "The endpoint is deleted.")
}
