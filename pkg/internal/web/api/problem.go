package api

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// apiError is a refusal, and the body that says so.
type apiError struct {
	status int
	// retryAfter is 0 if the answer names no wait.
	retryAfter time.Duration
	apitypes.ErrorBody
}

func (e *apiError) Error() string  { return e.Detail.Message }
func (e *apiError) GetStatus() int { return e.status }

// GetHeaders implements huma.HeadersError.
func (e *apiError) GetHeaders() http.Header {
	if e.retryAfter <= 0 {
		return nil
	}
	return http.Header{"Retry-After": {strconv.Itoa(int(math.Ceil(e.retryAfter.Seconds())))}}
}

func (e *apiError) write(writer http.ResponseWriter, request *http.Request) {
	e.Detail.RequestID = request.Header.Get(requestIDHeader)
	maps.Copy(writer.Header(), e.GetHeaders())
	writer.Header().Set("Content-Type", "application/json")
	if e.status == http.StatusUnauthorized {
		writer.Header().Set("WWW-Authenticate", "Bearer")
	}
	writer.WriteHeader(e.status)
	_ = json.MarshalWrite(writer, e, decode.Verbatim) // The client has gone.
}

func problem(status int, code, format string, arguments ...any) *apiError {
	kind := "invalid_request_error"
	switch {
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		kind = "authentication_error"
	case status == http.StatusTooManyRequests:
		kind = "rate_limit_error"
	case status >= http.StatusInternalServerError:
		kind = "api_error"
	}
	return &apiError{status: status, ErrorBody: apitypes.ErrorBody{Detail: apitypes.ErrorDetail{Type: kind, Code: code, Message: fmt.Sprintf(format, arguments...)}}}
}

func invalid(format string, arguments ...any) *apiError {
	return problem(http.StatusBadRequest, "invalid_parameter", format, arguments...)
}

func forbidden(format string, arguments ...any) *apiError {
	return problem(http.StatusForbidden, "insufficient_scope", format, arguments...)
}

func notFound(what string) *apiError {
	return problem(http.StatusNotFound, "not_found", "there is no such %s", what)
}

func conflict(format string, arguments ...any) *apiError {
	return problem(http.StatusConflict, "state_conflict", format, arguments...)
}

func tooLarge(format string, arguments ...any) *apiError {
	return problem(http.StatusRequestEntityTooLarge, "payload_too_large", format, arguments...)
}

func unavailable(format string, arguments ...any) *apiError {
	return problem(http.StatusServiceUnavailable, "unavailable", format, arguments...)
}

// explain keeps the cause of our own failures in the log, since it names our servers.
func (a *API) explain(err error) *apiError {
	if refusal, ok := errors.AsType[*apiError](err); ok {
		return refusal
	}
	if reached, ok := errors.AsType[*limit.ReachedError](err); ok {
		refusal := problem(http.StatusTooManyRequests, "rate_limited", "%v", reached)
		refusal.retryAfter = reached.RetryAfter
		return refusal
	}
	// A client that hangs up is no failure of ours, and could fill the log by doing so.
	if !errors.Is(err, context.Canceled) {
		a.Logger.Warn("a request failed", zap.Error(err))
	}
	return unavailable("Kafka or Redis is not available; try again")
}

func stampRequestID(ctx huma.Context, _ string, body any) (any, error) {
	if refusal, ok := body.(*apiError); ok {
		refusal.Detail.RequestID = ctx.Header(requestIDHeader)
	}
	return body, nil
}

// huma offers only this variable for the errors that it makes itself.
func init() {
	huma.NewError = func(status int, message string, causes ...error) huma.StatusError {
		for _, cause := range causes {
			if detail, ok := errors.AsType[*huma.ErrorDetail](cause); ok {
				message = detail.Message
				if _, parameter, found := strings.Cut(detail.Location, "."); found {
					message = parameter + ": " + message
				}
				break
			}
		}
		if status == http.StatusRequestEntityTooLarge {
			return tooLarge("%s", message)
		}
		return invalid("%s", message)
	}
}
