package console

import (
	"net/http"

	"github.com/waybill-hq/waybill/pkg/internal/web/throttle"
)

// addRoutes leaves the operators' pages out of the portal. That is only tidiness: the API is what refuses a partner.
func (a *area) addRoutes() {
	a.mux.HandleFunc("GET /assets/{version}/{file...}", func(writer http.ResponseWriter, request *http.Request) {
		a.Throttle.Damp(request, "")
		serveAsset(writer, request)
	})
	a.open("GET /sign-in", showSignIn)
	a.open("POST /sign-in", signIn)
	a.open("GET /enter", enter)
	a.open("POST /sign-out", signOut)
	a.open("/", func(*visit) error { return refuse(http.StatusNotFound, "There is no such page.") })

	const endpoint, delivery = "/endpoints/{endpoint}", "/endpoints/{endpoint}/deliveries/{delivery}"
	a.page("/search", showSearch)
	a.page("/documents", showDocument)
	a.page("/events", showEvent)
	a.page("/endpoints", showEndpoints)
	a.form("/endpoints/new", newEndpointForm, createEndpoint)
	a.page(endpoint, showEndpoint)
	a.form(endpoint+"/edit", editEndpointForm, updateEndpoint)
	a.button(endpoint+"/pause", pauseEndpoint)
	a.button(endpoint+"/resume", resumeEndpoint)
	a.form(endpoint+"/rotate", rotateForm, rotateSecret)
	a.form(endpoint+"/test", testForm, sendTest)
	a.form(endpoint+"/replay", replayForm, replayFailures)
	a.form(endpoint+"/delete", deleteEndpointForm, deleteEndpoint)
	a.page(delivery, showDelivery)
	a.button(delivery+"/redeliver", redeliver)
	a.page("/replays/{replay}", showReplay)
	a.page("/catalog", showCatalog)
	a.page("/verify", showVerify)
	if !a.operator {
		a.page("/{$}", func(v *visit) error { return v.redirect(v.link("endpoints")) })
		a.form("/alerts", alertsForm, updateAlerts)
		return
	}

	a.page("/{$}", showOverview)
	a.button(delivery+"/retry", retryNow)
	a.form(delivery+"/give-up", giveUpForm, giveUp)
	a.page("/approvals", showApprovals)
	a.button(endpoint+"/approve", approveURL)
	a.form(endpoint+"/reject", rejectForm, rejectURL)
	a.page("/dead-letters", showLetterGroups)
	a.page("/dead-letters/log", showLetters)
	a.form("/dead-letters/replay", replayLettersForm, replayLetters)

	// Partners and event types choose their own names, so "new" cannot stand in the place of one.
	const partner = "/partners/{partner}"
	a.page("/partners", showPartners)
	a.form("/new-partner", newPartnerForm, createPartner)
	a.page(partner, showPartner)
	a.form(partner+"/edit", editPartnerForm, updatePartner)
	a.form(partner+"/alerts", alertsForm, updateAlerts)
	a.button(partner+"/portal-link", makePortalLink)
	a.form(partner+"/delete", deletePartnerForm, deletePartner)
	a.page("/keys", showKeys)
	a.form("/keys/new", newKeyForm, createKey)
	a.form("/keys/{key}/revoke", revokeKeyForm, revokeKey)
	a.form("/catalog/new", newTypeForm, createType)
	a.form("/catalog/{type}/edit", editTypeForm, updateType)
	a.form("/catalog/{type}/delete", deleteTypeForm, deleteType)
	a.page("/profiles", showProfiles)
	a.form("/profiles/new", newProfileForm, createProfile)
	a.page("/audit", showAudit)
}

// open serves anyone.
func (a *area) open(pattern string, serve func(*visit) error) {
	a.handle(pattern, func(v *visit) error {
		a.Throttle.Damp(v.request, "")
		return serve(v)
	})
}

func (a *area) handle(pattern string, serve func(*visit) error) {
	a.mux.HandleFunc(pattern, func(writer http.ResponseWriter, request *http.Request) {
		current := a.visit(writer, request)
		if err := serve(current); err != nil {
			current.fail(err)
		}
	})
}

// private checks the sign-in first, so that a stranger's form is never read.
func (a *area) private(pattern string, serve func(*visit) error) {
	a.handle(pattern, func(v *visit) error {
		if err := v.resume(); err != nil {
			return err
		}
		release, err := a.Throttle.OpenPage(v.ctx, v.partnerID())
		if err != nil {
			return refuse(http.StatusTooManyRequests, "%v", err)
		}
		defer release()
		defer throttle.KeepConnection(v.ctx)()
		if err := v.readForm(maxFormBytes); err != nil {
			return err
		}
		// Tabs share the cookie, so a link opened in one changes who the others are. A button needs no such
		// mark, because its path names an endpoint, which the API hides from any other partner.
		if partner := v.posted("opened_for"); partner != "" && partner != string(v.me.PartnerID) {
			return refuse(http.StatusConflict, "This browser has signed in to another account since the form was opened, so nothing was changed.")
		}
		return serve(v)
	})
}

func (a *area) page(path string, show func(*visit) error) { a.private("GET "+path, show) }

// button is an action without a page of its own. If the state has moved on, the page that had the button says so.
func (a *area) button(path string, act func(*visit) error) {
	a.private("POST "+path, func(v *visit) error {
		err := act(v)
		if refused := correctable(err); refused != nil {
			return v.finish(v.back(), notice{Message: sentence(refused.Message), Failed: true})
		}
		return err
	})
}

// form shows a form, or a confirmation, and shows it again with what the API had against it.
func (a *area) form(path string, build func(*visit) (*form, error), submit func(*visit) error) {
	show := func(v *visit, refused *refusal) error {
		built, err := build(v)
		if err != nil {
			return err
		}
		if refused != nil {
			built.reject(v.request.PostForm, refused.Message)
		}
		return render(v, "form", built.Title, built)
	}
	a.page(path, func(v *visit) error { return show(v, nil) })
	a.private("POST "+path, func(v *visit) error {
		err := submit(v)
		if refused := correctable(err); refused != nil {
			return show(v, refused)
		}
		return err
	})
}
