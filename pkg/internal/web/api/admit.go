package api

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
)

// admit stands before every operation: who is calling, how often, with what body, and whether it was asked before.
func (a *API) admit(described route) func(huma.Context, func(huma.Context)) {
	return func(ctx huma.Context, next func(huma.Context)) {
		request, writer := humago.Unwrap(ctx)
		who, err := a.check(writer, request, described)
		serve := func(scope context.Context, writer http.ResponseWriter, who caller) {
			admitted := request.WithContext(context.WithValue(scope, callerKey{}, who))
			admitted.Body = io.NopCloser(bytes.NewReader(who.body))
			if described.needsHistory != noHistory {
				if err := a.awaitHistory(scope, writer.Header(), described.needsHistory); err != nil {
					a.explain(err).write(writer, request)
					return
				}
			}
			next(humago.NewContext(ctx.Operation(), admitted, writer))
		}
		switch {
		case err != nil:
		case request.Method == http.MethodPost && request.Header.Get(idempotencyHeader) != "":
			err = a.serveOnce(writer, request, who, serve)
		default:
			serve(request.Context(), writer, who)
		}
		if err != nil {
			a.explain(err).write(writer, request)
		}
	}
}

// check reads the body only for a valid key, so that a stranger costs little. OneStock's routes have the key in it.
func (a *API) check(writer http.ResponseWriter, request *http.Request, described route) (who caller, err error) {
	scheme, key, _ := strings.Cut(request.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		key = ""
	}
	var body []byte
	if described.tokenInBody {
		if body, err = readBody(writer, request, described); err != nil {
			return who, err
		}
		if token := bodyToken(body); token != "" {
			key = token
		}
	}
	if who, err = a.authorize(request.Context(), strings.TrimSpace(key), described); err != nil {
		return who, err
	}
	if wait := a.limiters.take(who, a.RateLimit); wait > 0 {
		writer.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(wait.Seconds()))))
		return who, problem(http.StatusTooManyRequests, "rate_limited", "this key may make %d requests a second", a.RateLimit)
	}
	if !described.tokenInBody {
		body, err = readBody(writer, request, described)
	}
	who.action, who.body = described.name, body
	return who, err
}

func readBody(writer http.ResponseWriter, request *http.Request, described route) ([]byte, error) {
	if request.ContentLength == 0 {
		return nil, nil
	}
	// A deadline left standing would cancel the request while it waits for something else.
	control := http.NewResponseController(writer)
	_ = control.SetReadDeadline(time.Now().Add(bodyTimeout))
	body, err := io.ReadAll(http.MaxBytesReader(writer, request.Body, described.bodyLimit()))
	if _, exceeded := errors.AsType[*http.MaxBytesError](err); exceeded {
		return nil, tooLarge("the body is larger than this route's limit of %d bytes", described.bodyLimit())
	}
	if err != nil {
		return nil, invalid("the body did not arrive whole within %s", bodyTimeout)
	}
	_ = control.SetReadDeadline(time.Time{})
	return body, nil
}
