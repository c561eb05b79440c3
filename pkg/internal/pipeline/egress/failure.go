package egress

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"syscall"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

// Failure says in plain words why a request got no answer.
type Failure struct {
	TimedOut bool
	// Ours says that the fault is on this side, so the endpoint has not been tried.
	Ours bool
	// Busy says that the request did not get its partner's turn in time. Nothing is at fault, and it can be tried again soon.
	Busy    bool
	message string
}

// Busy returns the failure of a request that did not get its turn.
func Busy() *Failure { return &Failure{Busy: true, message: errBusy.Error()} }

func (f *Failure) Error() string { return f.message }

func describe(err error, host string) *Failure {
	if timeout, ok := errors.AsType[net.Error](err); errors.Is(err, context.DeadlineExceeded) || ok && timeout.Timeout() {
		return &Failure{TimedOut: true, message: "timeout: " + host + " did not answer in time"}
	}
	return &Failure{message: cause(err, host)}
}

func cause(err error, host string) string {
	if refused, ok := errors.AsType[*RefusedError](err); ok {
		return refused.Error()
	}
	if proxy, ok := errors.AsType[*proxyError](err); ok {
		return proxy.Error()
	}
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		if lookup.IsNotFound {
			return "DNS has no address for " + host
		}
		return "the DNS look-up of " + host + " failed"
	}
	if known := cmp.Or(tlsCause(err, host), hangUpCause(err, host)); known != "" {
		return known
	}
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return "connection refused by " + host
	case errors.Is(err, syscall.EHOSTUNREACH), errors.Is(err, syscall.ENETUNREACH):
		return "there is no route to " + host
	}
	// An OpError would also name our own address.
	if operation, ok := errors.AsType[*net.OpError](err); ok {
		err = operation.Err
	}
	return "the request to " + host + " failed: " + excerpt(err.Error())
}

// hangUpCause returns "" unless the host ended the connection.
func hangUpCause(err error, host string) string {
	switch {
	case errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return "connection reset by " + host
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return host + " closed the connection without an answer"
	}
	return ""
}

func excerpt(foreign string) string { return text.Excerpt(foreign, 256) }
