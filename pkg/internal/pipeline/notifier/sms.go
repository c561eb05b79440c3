package notifier

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

const (
	textsPerSecond = 10
	// maxSMSBytes keeps within Twilio's 1,600 characters, however it counts them.
	maxSMSBytes = 1600
)

// The codes in Twilio's 400.
var (
	// senderFaults stop every message: the sender is invalid (21212), missing (21603), another
	// account's (21660) or unable to send SMS (21661), or its queue is full (21611).
	senderFaults = []int{21212, 21603, 21611, 21660, 21661}
	// recipientFaults are final: the number is invalid (21211), a short code (21265),
	// the sender's own (21266) or no mobile (21614), or its owner has opted out (21610).
	recipientFaults = []int{21211, 21265, 21266, 21610, 21614}
)

// texter sends through Twilio's Messages resource.
type texter struct {
	poster
	from string
}

func newSMS(settings Settings) (channel, error) {
	gateway, err := newPoster("WAYBILL_SMS_URL", settings.SMSURL, settings.Roots)
	if err != nil {
		return channel{}, err
	}
	from := strings.TrimSpace(settings.SMSFrom)
	if from == "" {
		return channel{}, errors.New("WAYBILL_SMS_FROM: is required with WAYBILL_SMS_URL")
	}
	return channel{medium: sms, transport: texter{poster: gateway, from: from}, perSecond: textsPerSecond, burst: textsPerSecond, atOnce: triesAtOnce}, nil
}

func (t texter) send(ctx context.Context, outgoing message) outcome {
	form := url.Values{"To": {outgoing.recipient}, "From": {t.from}, "Body": {text.Excerpt(outgoing.body, maxSMSBytes)}}
	reply := t.post(ctx, "application/x-www-form-urlencoded", []byte(form.Encode()))
	var problem struct {
		Code int `json:"code"`
	}
	// Another gateway may give no code.
	if json.Unmarshal(reply.body, &problem) == nil && problem.Code != 0 {
		reply.outcome.cause += fmt.Sprintf(", error %d", problem.Code)
	}
	if reply.status == http.StatusBadRequest {
		reply.outcome.result = judgeBadRequest(problem.Code)
	}
	return reply.outcome
}

func judgeBadRequest(code int) result {
	switch {
	case slices.Contains(senderFaults, code):
		return unavailable
	case code == 0, slices.Contains(recipientFaults, code):
		return refused
	}
	// The operator can mend these, but they may concern one number alone, which must not pause the channel:
	// a country that the account (21408) or the sender (21606, 21659) may not reach, for example.
	return deferred
}
