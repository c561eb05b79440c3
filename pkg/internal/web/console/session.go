package console

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/signin"
)

const (
	sessionCookie  = "waybill_session"
	maxSignInBytes = 8 << 10
)

// areaOf is where a caller belongs.
func areaOf(me *apitypes.CallerView) string {
	if me.PartnerID == "" {
		return signin.ConsoleArea
	}
	return signin.PortalArea
}

var errSignedOut = refuse(http.StatusUnauthorized, "Sign in first.")

// setCookie removes a cookie whose life is 0. Lax lets a link from the platform's own site arrive signed in.
func (v *visit) setCookie(path, name, value string, life time.Duration) {
	http.SetCookie(v.writer, &http.Cookie{
		Name: name, Value: value, Path: path, MaxAge: cmp.Or(int(life.Seconds()), -1), HttpOnly: true, Secure: v.secure, SameSite: http.SameSiteLaxMode,
	})
}

func (v *visit) cookie(name string) secret.Text {
	if cookie, err := v.request.Cookie(name); err == nil {
		return secret.Text(cookie.Value)
	}
	return ""
}

// assume makes later calls those of the grant, if the API still honours it and it belongs in this area.
func (v *visit) assume(grant signin.Grant) error {
	v.ctx = signin.With(v.request.Context(), grant)
	me, err := get[*apitypes.CallerView](v, v1("me"))
	if err == nil && v.root+areaOf(me) != v.base {
		return errSignedOut
	}
	v.me = me
	return err
}

func (v *visit) resume() error {
	grant, err := v.SignIns.Find(v.ctx, signin.Session, v.cookie(sessionCookie))
	if errors.Is(err, signin.ErrUnknown) {
		v.Throttle.Damp(v.request, "")
		return errSignedOut
	} else if err != nil {
		return err
	}
	return v.assume(grant)
}

func (v *visit) begin(grant signin.Grant, base, location string) error {
	token, err := v.SignIns.Issue(v.ctx, signin.Session, grant, signin.SessionLife)
	if err != nil {
		return err
	}
	v.setCookie(base, sessionCookie, token.Reveal(), signin.SessionLife)
	return v.redirect(location)
}

func (v *visit) askToSignIn() {
	location := v.link("sign-in")
	switch {
	case v.polling():
		v.writer.Header().Set("HX-Refresh", "true")
		return
	case v.request.Method == http.MethodGet && v.request.URL.Path != "/":
		location += "?next=" + url.QueryEscape(v.base+v.request.URL.RequestURI())
	}
	_ = v.redirect(location)
}

func signInPage(v *visit, status int, problem string) error {
	return renderAs(v, status, "sign-in", "Sign in", &field{Name: "key", Label: "API key", Kind: passwordField, Required: true, Focus: true, Error: problem})
}

func showSignIn(v *visit) error { return signInPage(v, http.StatusOK, "") }

// signIn takes either kind of key in either area, and leads to the one where it belongs.
func signIn(v *visit) error {
	if err := v.readForm(maxSignInBytes); err != nil {
		return err
	}
	const invalid = "That is not a valid key. Check that you copied all of it, and that it has not been revoked."
	key := secret.Text(v.posted("key"))
	request, err := v.newRequest(http.MethodGet, v1("me"), nil)
	if err != nil || !httpguts.ValidHeaderFieldValue(key.Reveal()) {
		return signInPage(v, http.StatusUnauthorized, invalid)
	}
	request.Header.Set("Authorization", "Bearer "+key.Reveal())
	me, err := exchange[*apitypes.CallerView](v, request)
	switch {
	case hasStatus(err, http.StatusUnauthorized):
		return signInPage(v, http.StatusUnauthorized, invalid)
	case hasStatus(err, http.StatusForbidden):
		return signInPage(v, http.StatusForbidden, "This key lacks the scope webhooks:read, which the portal needs.")
	case err != nil:
		return err
	}
	base := v.root + areaOf(me)
	if base != v.base {
		return v.begin(signin.ForKey(me.KeyID, key), base, base+"/")
	}
	return v.begin(signin.ForKey(me.KeyID, key), base, v.within(v.query("next")))
}

// enter exchanges a link for a session.
func enter(v *visit) error {
	token := secret.Text(v.query("token"))
	grant, err := v.SignIns.Find(v.ctx, signin.Link, token)
	if err == nil {
		err = v.assume(grant)
	}
	if err == nil && v.request.Method == http.MethodHead {
		// A checker of links must not use one up.
		return nil
	}
	if err == nil && !grant.Reusable {
		err = v.SignIns.End(v.ctx, signin.Link, token)
	}
	if err != nil {
		v.me = nil
	}
	switch {
	case errors.Is(err, signin.ErrUnknown), hasStatus(err, http.StatusUnauthorized):
		return refuse(http.StatusGone, "A link works once, and for %.0f minutes. Go back to where you got it and open a new one.", signin.LinkLife.Minutes())
	case err != nil:
		return err
	case v.operator:
		return v.begin(grant, v.base, v.base+"/")
	}
	return v.begin(grant, v.base, v.link("endpoints"))
}

func signOut(v *visit) error {
	if err := v.SignIns.End(v.ctx, signin.Session, v.cookie(sessionCookie)); err != nil && !errors.Is(err, signin.ErrUnknown) {
		return err
	}
	v.setCookie(v.base, sessionCookie, "", 0)
	return v.redirect(v.link("sign-in"))
}
