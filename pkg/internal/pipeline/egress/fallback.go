package egress

import (
	"bytes"
	"context"
	"crypto/tls"
	"net/http"
)

// fallback is a set of older protocols that a host has asked for, inside a connection whose certificate was checked.
// So no one on the way can cause one. Its pool remembers it.
type fallback uint32

const (
	toHTTP1 fallback = 1 << iota
	toTLS12
)

func (p *pool) currentFallbacks() fallback { return fallback(p.fallbacks.Load()) }

func (p *pool) fallsBack(to fallback) bool { return p.currentFallbacks()&to != 0 }

func (p *pool) fallBack(to fallback) { p.fallbacks.Or(uint32(to)) }

// forgetFallbacks is for a host that has refused a handshake with them. It may have changed since it asked.
func (p *pool) forgetFallbacks(refused fallback) { p.fallbacks.CompareAndSwap(uint32(refused), 0) }

// missedCertificate recognises Apache with SSLVerifyClient inside a <Location>. Under TLS 1.3 that needs post-handshake
// authentication, which crypto/tls lacks, and Apache says so on its error page. Under TLS 1.2 it renegotiates instead.
func missedCertificate(response Response, used *connection) bool {
	return response.Status == http.StatusForbidden && bytes.Contains(response.Body, []byte("Cannot perform Post-Handshake Authentication")) &&
		used.ConnectionState().Version >= tls.VersionTLS13
}

// sendOverTLS12 returns the refusal, with what to do about it, if the host has no TLS 1.2.
func (p *pool) sendOverTLS12(ctx context.Context, request *Request, refusal outcome) outcome {
	const why = "it asks for a client certificate after the handshake of TLS 1.3"
	dialing, cancel := context.WithDeadline(ctx, request.Deadline)
	defer cancel()
	made, err := p.dial(dialing, Patience(request.Deadline), toHTTP1|toTLS12)
	if _, refused := alertOf(err); refused {
		refusal.Advice = why + ", which Waybill cannot answer: ask for it for the whole host, or allow TLS 1.2"
		return refusal
	}
	got := outcome{err: err}
	if err == nil {
		p.fallBack(toHTTP1 | toTLS12)
		got = p.sendHTTP1(ctx, request, made, false)
	}
	got.Earlier = []string{StatusText(refusal.Status) + ", since " + why}
	return got
}
