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

	"github.com/waybill-hq/waybill/pkg/internal/text"
)

const (
	textsPerSecond = 10
	// maxSMSBytes keeps within Twilio's 1,600 characters, however it counts them.
	maxSMSBytes = 1600
)

// senderFaults are the codes with which Twilio's 400 blames the sender: its number is invalid (21212),
// missing (21603) or not the account's to use (21606, 21659, 21660), or its queue is full (21611).
var senderFaults = []int{21212, 21603, 21606, 21611, 21659, 21660}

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
	return channel{medium: sms, transport: texter{poster: gateway, from: from}, perSecond: textsPerSecond, burst: textsPerSecond}, nil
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
	if reply.status == http.StatusBadRequest && !slices.Contains(senderFaults, problem.Code) {
		reply.outcome.result = refused
	}
	return reply.outcome
}
