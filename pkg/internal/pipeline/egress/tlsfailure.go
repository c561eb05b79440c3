package egress

import (
	"crypto/tls"
	"errors"
	"net"
	"strings"
)

// handshakeError is a failure before a connection was ready for requests.
type handshakeError struct {
	err error
	// greeted says that the host had answered the hello, and so had agreed on a version and a cipher suite.
	greeted bool
}

func (e *handshakeError) Error() string { return e.err.Error() }
func (e *handshakeError) Unwrap() error { return e.err }

func hungUpEarly(err error) bool {
	_, early := errors.AsType[*handshakeError](err)
	return early && hangUpCause(err, "") != ""
}

// These are from RFC 8446. An alert takes alertBytes on the wire, before there is any encryption.
const (
	handshakeFailure       tls.AlertError = 40
	badCertificate         tls.AlertError = 42
	unsupportedCertificate tls.AlertError = 43
	certificateRevoked     tls.AlertError = 44
	certificateExpired     tls.AlertError = 45
	certificateUnknown     tls.AlertError = 46
	unknownAuthority       tls.AlertError = 48
	accessDenied           tls.AlertError = 49
	protocolVersion        tls.AlertError = 70
	insufficientSecurity   tls.AlertError = 71
	internalError          tls.AlertError = 80
	unrecognizedName       tls.AlertError = 112
	certificateRequired    tls.AlertError = 116

	alertBytes = 7
)

// alertOf returns the alert with which a host ended a connection. crypto/tls gives only its text.
func alertOf(err error) (_ tls.AlertError, found bool) {
	operation, ok := errors.AsType[*net.OpError](err)
	if !ok || operation.Op != "remote error" {
		return 0, false
	}
	for alert := handshakeFailure; alert <= certificateRequired; alert++ {
		if alert.Error() == operation.Err.Error() {
			return alert, true
		}
	}
	return 0, true
}

const (
	versionRemedy = "enable TLS 1.2 or 1.3"
	suiteRemedy   = "enable TLS 1.3, or an ECDHE suite with AES-GCM or ChaCha20. Waybill offers no RSA or DHE key exchange, and no CBC suite with SHA-256 or SHA-384"
)

// tlsCause says what went wrong in TLS and how to mend it, or returns "".
func tlsCause(err error, host string) string {
	if unverified, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return certificateCause(unverified, host)
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return host + " does not speak TLS on that port"
	}
	early, inHandshake := errors.AsType[*handshakeError](err)
	atHello := inHandshake && !early.greeted
	if alert, found := alertOf(err); found {
		return alertCause(alert, atHello, host)
	}
	// crypto/tls has no types for the last two.
	switch said := err.Error(); {
	case atHello && hungUpEarly(err):
		return hangUpCause(err, host) + ", at the start of the TLS handshake. If it is up and lets Waybill in, it may share no TLS version or cipher suite with it: " + suiteRemedy
	case strings.HasPrefix(said, "tls: server selected unsupported protocol version"):
		return host + " offers only TLS 1.1 or older: " + versionRemedy
	case strings.HasPrefix(said, unreadableCertificate):
		return "the TLS certificate of " + host + " is malformed (" + excerpt(strings.TrimPrefix(said, unreadableCertificate)) + "): have it issued again"
	}
	return ""
}

const unreadableCertificate = "tls: failed to parse certificate from server: "

func alertCause(alert tls.AlertError, atHello bool, host string) string {
	switch {
	case alert == protocolVersion:
		return host + " shares no TLS version with Waybill: " + versionRemedy
	case atHello && (alert == handshakeFailure || alert == insufficientSecurity):
		return host + " shares none of Waybill's TLS cipher suites, or has no certificate for that name: " + suiteRemedy
	case alert == unrecognizedName, atHello && alert == internalError:
		return host + " refused the TLS handshake (" + alert.Error() + "): check that it has a certificate for that name"
	}
	switch alert {
	case certificateRequired:
		return host + " requires a client certificate, and got none that it can use: set auth.certificate"
	case certificateExpired:
		return host + " says that the client certificate has expired: renew auth.certificate"
	case unknownAuthority:
		return host + " does not trust the issuer of the client certificate: put its intermediates in auth.certificate, or have the receiver trust its root"
	case handshakeFailure, badCertificate, unsupportedCertificate, certificateRevoked, certificateUnknown, accessDenied:
		return host + " wants a client certificate, and got none or refused it (" + alert.Error() + "): check auth.certificate"
	default:
		return ""
	}
}
