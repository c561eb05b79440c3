// Package attempt makes one attempt at a delivery: it builds, signs and sends the request, and reads the answer.
package attempt

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"sync"
	"time"
	"unique"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// Maker is safe for concurrent use.
type Maker struct {
	Client    *egress.Client
	PlannerID string
	tokens    tokenCache
}

// Result is an attempt as the core and people need it. Its texts hold none of the endpoint's secrets.
type Result struct {
	core.Report
	Started  time.Time
	Duration time.Duration
	// Error says why there was no answer, or what is to be done about a refusal such as a redirect.
	Error    string
	Response string
	// Earlier says how each request before the last one ended.
	Earlier []string
}

// Make sends the delivery, unless the job's lease has ended.
func (m *Maker) Make(ctx context.Context, job *core.Job, target *registry.Target, subject *delivery.Delivery) Result {
	result := Result{Started: time.Now()}
	if result.Started.After(job.StartBy) {
		return result
	}
	address, basic := target.AddressFor(subject.Event.Type)
	current := exchanges.Get().(*exchange)
	defer current.release()
	*current = exchange{
		Maker: m, target: target, basic: basic,
		values: profile.Values{Delivery: subject, Attempt: job.Attempt, Time: result.Started, PlannerID: m.PlannerID},
		request: egress.Request{
			PartnerID: target.PartnerID, Endpoint: target.ID, Method: target.HTTPMethod, URL: address,
			Certificate: target.ClientCertificate, Authorities: target.CACertificate,
			SuccessStatuses: target.Rules.SuccessStatuses, Deadline: result.Started.Add(job.Timeout),
			Header: current.request.Header, Body: current.request.Body,
		},
	}

	var response egress.Response
	var err error
	for _, signing := range target.Contract.Signings(target.Keys, job.AcceptedSecret, result.Started) {
		if response.Status != 0 {
			current.earlier = append(current.earlier, egress.StatusText(response.Status)+", signed with another of the endpoint's secrets")
		}
		result.Secret = signing.Checked
		response, err = current.send(ctx, signing.Keys)
		if err != nil || !refusesCredentials(response.Status) || target.Rules.Succeeds(response.Status) {
			break
		}
	}
	result.Duration, result.Earlier = time.Since(result.Started), current.earlier

	switch failure, _ := errors.AsType[*egress.Failure](err); {
	case err == nil:
		current.read(response, &result)
	case ctx.Err() != nil:
		// We hung up ourselves.
		result.Kind = core.NotStarted
	case failure != nil && failure.Busy:
		result.Kind = core.NotStarted
	case failure != nil && failure.Ours:
		result.Kind, result.Error = core.Blocked, failure.Error()
	case failure != nil && failure.TimedOut:
		result.Kind, result.Error = core.TimedOut, err.Error()
	default:
		result.Kind, result.Error = core.Unreachable, current.redact(err.Error())
	}
	return result
}

func refusesCredentials(status int) bool {
	return status == http.StatusBadRequest || status == http.StatusUnauthorized || status == http.StatusForbidden
}

// exchange is the requests of one attempt. There are several only if a secret or a token is refused.
type exchange struct {
	*Maker
	target  *registry.Target
	basic   *registry.Basic
	values  profile.Values
	request egress.Request
	// token is nil without OAuth2. renewed says that this attempt has replaced one.
	token   *heldToken
	renewed bool
	earlier []string
	// authorization is one string for all requests that have the same, since a token can be larger than the body.
	authorization unique.Handle[string]
}

var exchanges = sync.Pool{New: func() any { return &exchange{request: egress.Request{Header: http.Header{}}} }}

// release keeps nothing of an attempt but the room for its headers and the list of its body's pieces.
func (e *exchange) release() {
	clear(e.request.Header)
	clear(e.request.Body)
	*e = exchange{request: egress.Request{Header: e.request.Header, Body: e.request.Body[:0]}}
	exchanges.Put(e)
}

func (e *exchange) send(ctx context.Context, keys []profile.Key) (egress.Response, error) {
	e.setPlainHeaders()
	credentials, err := e.credentials(ctx)
	if err != nil {
		return egress.Response{}, err
	}
	if credentials != "" {
		e.authorization = unique.Make(credentials)
		e.request.Header["Authorization"] = []string{e.authorization.Value()}
	}
	e.renderAndSign(keys)
	e.respell()

	response, err := e.Client.Send(ctx, &e.request)
	for _, each := range response.Earlier {
		e.earlier = append(e.earlier, e.redact(each))
	}
	switch {
	case err != nil || e.token == nil:
	case e.target.Rules.Succeeds(response.Status), response.Status != http.StatusUnauthorized:
		e.token.noteAccepted()
	case e.token.noteRefused(e.renewed):
		e.renewed = true
		e.earlier = append(e.earlier, egress.StatusText(response.Status)+", with an OAuth2 token that was then replaced")
		return e.send(ctx, keys)
	}
	return response, err
}

func (e *exchange) renderAndSign(keys []profile.Key) {
	rendered := scratch.Get().(*[]byte)
	defer scratch.Put(rendered)
	*rendered = e.target.Contract.AppendBody((*rendered)[:0], &e.values)
	e.target.Contract.SetHeaders(e.request.Header, &e.values, *rendered, keys)
	clear(e.request.Body)
	e.request.Body = share(e.request.Body[:0], *rendered, e.values.Delivery.Event.Data)
}

// credentials prefers those in the URL, which belong to that URL alone.
func (e *exchange) credentials(ctx context.Context) (string, error) {
	auth := e.target.Auth
	if e.basic != nil {
		auth.Basic = e.basic
	}
	switch {
	case auth.Basic != nil:
		return "Basic " + base64.StdEncoding.EncodeToString([]byte(auth.Basic.Username+":"+auth.Basic.Password.Reveal())), nil
	case auth.Bearer != "":
		return "Bearer " + auth.Bearer.Reveal(), nil
	case auth.OAuth2 != nil:
		token, err := e.tokens.get(ctx, e.Client, e.target, e.request.Deadline)
		if err != nil {
			return "", err
		}
		e.token = token
		return "Bearer " + token.value, nil
	}
	return "", nil
}
