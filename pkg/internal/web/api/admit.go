package api

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/waybill-hq/waybill/pkg/internal/web/throttle"
)

// admit stands before every operation: who is calling, how often, with what body, and whether it was asked before.
func (a *API) admit(described route) func(huma.Context, func(huma.Context)) {
	return func(ctx huma.Context, next func(huma.Context)) {
		request, writer := humago.Unwrap(ctx)
		current := a.newAdmission(described, request, writer)
		defer current.close()
		if err := current.check(); err != nil {
			current.refuse(err)
			return
		}
		current.answer(func(request *http.Request, writer http.ResponseWriter) {
			next(humago.NewContext(ctx.Operation(), request, writer))
		})
	}
}

// admission is one request on its way to its handler.
type admission struct {
	*API
	route   route
	request *http.Request
	writer  http.ResponseWriter
	who     caller
	// releaseBody gives back the room of a body that was read before its key was known.
	releaseBody       func()
	releaseConnection func()
}

func (a *API) newAdmission(described route, request *http.Request, writer http.ResponseWriter) *admission {
	return &admission{API: a, route: described, request: request, writer: writer, releaseBody: func() {}, releaseConnection: func() {}}
}

// close may be called again.
func (a *admission) close() {
	a.releaseBody()
	a.who.turn.Close()
	a.releaseConnection()
	a.releaseBody, a.who.turn, a.releaseConnection = func() {}, nil, func() {}
}

func (a *admission) refuse(err error) {
	// A refusal that is held back must not keep a place from the partner's other requests.
	a.close()
	a.Throttle.Damp(a.request, a.who.partnerID)
	a.explain(err).write(a.writer, a.request)
}

func bearerKey(request *http.Request) string {
	scheme, key, _ := strings.Cut(request.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(key)
}

// check reads the body only for a valid key, so that a stranger costs little. OneStock's routes have the key in it.
func (a *admission) check() (err error) {
	key := bearerKey(a.request)
	var body []byte
	if a.route.tokenInBody {
		if body, err = a.readBody(a.reserveAsStranger); err != nil {
			return err
		}
		if token := bodyToken(body); token != "" {
			key = token
		}
	}
	if a.who, err = a.authorize(a.request.Context(), strings.TrimSpace(key), a.route); err != nil {
		return err
	}
	if err := a.checkRate(a.who); err != nil {
		return err
	}
	if a.who.turn, err = a.Throttle.Admit(a.who.partnerID); err != nil {
		return err
	}
	a.releaseConnection = throttle.KeepConnection(a.request.Context())
	if !a.route.tokenInBody {
		body, err = a.readBody(a.who.turn.ReserveBody)
	}
	a.who.action, a.who.body = a.route.name, body
	return err
}

// answer makes a partner's answer whole before it sends any, so that a slow reader does not lengthen the request's turn.
func (a *admission) answer(handler func(*http.Request, http.ResponseWriter)) {
	if a.who.operator() {
		a.serve(a.writer, handler)
		return
	}
	recorded := &recorder{ResponseWriter: a.writer, status: http.StatusOK}
	a.serve(recorded, handler)
	err := a.who.turn.HoldAnswer(a.request.Context(), int64(recorded.body.Len()))
	// Any other method has changed something, so its answer must go out. It has one event's data at most.
	if err != nil && (a.request.Method == http.MethodGet || a.request.Method == http.MethodHead) {
		a.explain(err).write(a.writer, a.request)
		return
	}
	a.writer.WriteHeader(recorded.status)
	_, _ = a.writer.Write(recorded.body.Bytes()) // The client has gone.
}

func (a *admission) serve(writer http.ResponseWriter, handler func(*http.Request, http.ResponseWriter)) {
	run := func(ctx context.Context, writer http.ResponseWriter, who caller) {
		if err := a.awaitTurn(ctx, writer.Header(), who); err != nil {
			a.explain(err).write(writer, a.request)
			return
		}
		admitted := a.request.WithContext(context.WithValue(ctx, callerKey{}, who))
		admitted.Body = io.NopCloser(bytes.NewReader(who.body))
		handler(admitted, writer)
	}
	if a.request.Method != http.MethodPost || a.request.Header.Get(idempotencyHeader) == "" {
		run(a.request.Context(), writer, a.who)
	} else if err := a.serveOnce(writer, a.request, a.who, run); err != nil {
		a.explain(err).write(writer, a.request)
	}
}

// awaitTurn waits for the history first, since that wait is no work of the partner's.
func (a *admission) awaitTurn(ctx context.Context, header http.Header, who caller) error {
	if a.route.needsHistory != noHistory {
		if err := a.awaitHistory(ctx, header, a.route.needsHistory); err != nil {
			return err
		}
	}
	if err := who.turn.Run(ctx); err != nil || who.operator() || who.repeatable == "" {
		return err
	}
	// Its answer will be stored. A Redis that is full would stop fan-out for all.
	return a.Budgets.CheckStored(ctx, who.partnerID)
}
