package console

import (
	"encoding/base64"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

const (
	noticeCookie = "waybill_notice"
	noticeLife   = 5 * time.Minute
	// maxNoticeBytes keeps the cookie within what browsers store.
	maxNoticeBytes = 400
)

// notice is what the page after an action says, once. It travels in a cookie, sealed for
// this sign-in, so that a secret is in no URL and reloading repeats neither it nor the action.
type notice struct {
	Message string `json:"message"`
	Failed  bool   `json:"failed,omitzero"`
	// Label names the Secret.
	Label   string      `json:"label,omitzero"`
	Secret  secret.Text `json:"secret,omitzero"`
	Expires time.Time   `json:"expires"`
}

func (v *visit) noticeOwner() string { return "notice/" + v.cookie(sessionCookie).Reveal() }

// finish ends an action.
func (v *visit) finish(location string, said notice) error {
	said.Message, said.Expires = text.Excerpt(said.Message, maxNoticeBytes), time.Now().Add(noticeLife)
	sealed, err := secret.Seal(v.SignIns.Keyring, v.noticeOwner(), said)
	if err != nil {
		return err
	}
	v.setCookie(v.base, noticeCookie, base64.RawURLEncoding.EncodeToString(sealed), noticeLife)
	return v.redirect(location)
}

// done is finish with only a message.
func (v *visit) done(location, message string) error {
	return v.finish(location, notice{Message: message})
}

// takeNotice leaves the notice alone while another tab refreshes itself, which would show it to no one.
func (v *visit) takeNotice() *notice {
	encoded := v.cookie(noticeCookie)
	if encoded == "" || v.polling() {
		return nil
	}
	v.setCookie(v.base, noticeCookie, "", 0)
	var said notice
	sealed, err := base64.RawURLEncoding.DecodeString(encoded.Reveal())
	if err != nil || secret.Open(v.SignIns.Keyring, v.noticeOwner(), sealed, &said) != nil || time.Now().After(said.Expires) {
		return nil
	}
	return &said
}
