package console

import (
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestThePortalSpeaksThePartnersOwnContract(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--catalogs", "fpt,fibric,fulfillbot")
	operator := signedIn(t, installed.URL, harness.OperatorKey)
	errorAt(t, operator.post("/console/new-partner", "id", "gym", "allowed_types", "contact*"), "allowed_types")
	operator.post("/console/new-partner", "id", "gym", "profile", "fpt", "allowed_types", "contact.*, payment.succeeded").has(t, "contact.*", "each document's events")
	partner := signedIn(t, installed.URL, installed.Must(201, "POST /v1/api_keys", `{"partner_id": "gym"}`).Get("key"))
	for _, shown := range []page{partner.get("/portal/catalog"), partner.get("/portal/endpoints/new"), operator.get("/console/endpoints/new?partner=gym")} {
		shown.has(t, "X-FPT-Signature: t=", `"eventType": "contact.created"`, `"contactId": 3107`).lacks(t, "plan.proposed")
	}
	expect.Equal(t, "another profile's examples", partner.get("/portal/catalog?profile=fibric").Status, 404)
	operator.get("/console/catalog?profile=fulfillbot").has(t, "X-Webhook-Id: whk_", `"type": "charge"`, `"amount": -132.50`, "plan.proposed")

	for name, member := range map[string]string{"fpt": "eventId", "fulfillbot": "id"} {
		receiver := harness.NewReceiver(t, nil)
		endpoint := installed.AddEndpoint("gym", receiver.URL, `"profile": "`+name+`"`)
		installed.Must(202, "POST /v1/events", `{"id": %q, "type": "contact.created", "partner_id": "gym", "data": {}}`, "for-"+name)
		seen, portal := receiver.Await(1)[0].Get(member), "/portal/endpoints/"+endpoint.ID
		deliveryID := installed.AwaitValue("GET "+endpoint.Path+"/deliveries/"+seen, "status", "succeeded").Get("id")
		expect.Equal(t, "where the search leads", partner.get("/portal/search?q="+seen).Path, portal+"/deliveries/"+deliveryID)
		partner.get("/portal/events?id="+seen).has(t, "Event for-"+name, receiver.URL)
		partner.post(portal+"/deliveries/"+seen+"/redeliver").has(t, "queued again")
		if name == "fpt" {
			partner.await(portal, "lacked location_id and organization_id")
		}
	}
	installed.Must(202, "POST /v1/events", `{"id": "withheld", "type": "plan.proposed", "partner_id": "gym", "data": {}}`)
	operator.await("/console/events?partner=gym&id=withheld", "allowed event types")

	ordered := "/portal/endpoints/" + installed.AddEndpoint("gym", "https://127.0.0.1:1/", `"profile": "onestock"`).ID
	partner.get(ordered).has(t, "another order than they were published in")
	operator.post("/console/partners/gym/edit", "profile", "fpt", "key_by", "partner").has(t, "gets all their events in order").lacks(t, "contact.*")
	operator.get("/console/partners/gym/edit").has(t, `value="partner" checked`)
	partner.get(ordered).lacks(t, "another order")
	operator.post("/console/catalog/new", "name", "anything", "includes", "plan.proposed, plan.disposed").has(t, "also gets plan.proposed, plan.disposed")
}

func TestAnOperatorWhoChangesAnApprovedURLIsOfferedTheRotation(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	operator := signedIn(t, installed.URL, harness.OperatorKey)
	endpoint := installed.AddEndpoint("depot", receiver.URL+"/old", `"profile": "fgai"`)
	form, shown := "/console/endpoints/"+endpoint.ID+"/edit", receiver.URL+"/old"
	const ticked = `name="rotate_secret" value="true" checked`
	operator.get(form).has(t, ticked)
	partner := signedIn(t, installed.URL, installed.Must(201, "POST /v1/api_keys", `{"partner_id": "depot"}`).Get("key"))
	partner.get(strings.Replace(form, "console", "portal", 1)).has(t, "Edit the endpoint").lacks(t, "rotate_secret")

	save := func(url string, more ...string) page {
		saved := operator.post(form, append([]string{"url", url, "shown_url", shown, "types", "*"}, more...)...).has(t, "saved")
		shown = url
		return saved
	}
	hint := func() string { return installed.Must(200, "GET "+endpoint.Path, "").Get("secret") }
	first := hint()
	save(shown, "rotate_secret", "true")
	expect.Equal(t, "the secret after an edit that keeps the URL", hint(), first)
	save(receiver.URL + "/unticked")
	expect.Equal(t, "the secret after the box was cleared", hint(), first)
	next := save(receiver.URL+"/new", "rotate_secret", "true").find(t, shownSecret)
	installed.Must(200, "PATCH "+endpoint.Path, `{"expire_old_secret": true}`)
	installed.Must(202, "POST "+endpoint.Path+"/test", "")
	request := receiver.Await(1)[0]
	expect.Equal(t, "signed with the new secret at "+request.URI, next != endpoint.Secret && request.URI == "/new" && harness.Verifies(harness.Schemes["fgai"], next, request), true)

	// It goes by the policy in force, wherever that is set.
	installed.Must(200, "PATCH /v1/partners/depot", `{"policy": {"url_approval": false}}`)
	operator.get(form).lacks(t, "rotate_secret")
	installed.Must(200, "PATCH "+endpoint.Path, `{"profile": "fpt", "policy": {"url_approval": true}}`)
	operator.get(form).has(t, ticked)
}
