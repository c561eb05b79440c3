package egress

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

const (
	maxProxyAnswerBytes = 16 << 10
	// A probe may take probeTimeout, and what it finds holds for probeLife.
	probeTimeout = 3 * time.Second
	probeLife    = 250 * time.Millisecond
)

// Proxy is a guard's dialer that goes through an HTTP CONNECT proxy. The guard gives it the address that
// it has checked, so the proxy resolves no name and cannot be led elsewhere. TLS with the endpoint stays end to end.
type Proxy struct {
	address       string
	dialer        Dialer
	authorization secret.Text

	// probing admits one probe, whose result the others then use.
	probing sync.Mutex
	probed  time.Time
	down    *proxyError
}

// NewProxy takes http[s]://[user:password@]host[:port]. The operator chose that address, so the guard does not judge it.
func NewProxy(written secret.Text, roots *x509.CertPool) (*Proxy, error) {
	parsed, err := url.Parse(written.Reveal())
	if err != nil {
		return nil, errors.New("the egress proxy's URL is not valid")
	}
	proxy, port := &Proxy{dialer: &net.Dialer{}}, "80"
	if parsed.Scheme == "https" {
		proxy.dialer, port = &tls.Dialer{Config: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}}, "443"
	}
	proxy.address = net.JoinHostPort(parsed.Hostname(), cmp.Or(parsed.Port(), port))
	if parsed.User != nil {
		password, _ := parsed.User.Password()
		proxy.authorization = secret.Text("Basic " + base64.StdEncoding.EncodeToString([]byte(parsed.User.Username()+":"+password)))
	}
	return proxy, nil
}

// proxyError keeps a fault of the proxy from being described as the endpoint's. Partners read it, so it has no address.
type proxyError struct {
	problem string
	// certain says that the endpoint cannot have caused it. A proxy also answers with an error, or hangs up, for one that is down.
	certain bool
}

func (e *proxyError) Error() string { return "the egress proxy " + e.problem }

func (p *Proxy) dial(ctx context.Context) (net.Conn, error) {
	connection, err := p.dialer.DialContext(ctx, "tcp", p.address)
	switch _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); {
	case err == nil || outOfDescriptors(err):
		return connection, err
	case untrusted:
		return nil, &proxyError{problem: "has a TLS certificate that is not trusted", certain: true}
	}
	// A request whose time ran out elsewhere says nothing of the proxy.
	return nil, &proxyError{problem: "cannot be reached", certain: ctx.Err() == nil}
}

// probe returns nil if the proxy gives any HTTP answer to a request that concerns no endpoint.
func (p *Proxy) probe(ctx context.Context) *proxyError {
	asked := time.Now()
	p.probing.Lock()
	defer p.probing.Unlock()
	// An earlier probe can vouch for an outage, but not against one that has just begun.
	if p.probed.After(asked) || p.down != nil && time.Since(p.probed) < probeLife {
		return p.down
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	defer func() { p.probed = time.Now() }()
	connection, err := p.dial(ctx)
	if err != nil {
		p.down = &proxyError{problem: "cannot be reached"}
		return p.down
	}
	defer connection.Close()
	defer context.AfterFunc(ctx, func() { connection.Close() })()
	answer := make([]byte, len("HTTP/"))
	if _, err = io.WriteString(connection, "OPTIONS * HTTP/1.1\r\nConnection: close\r\n\r\n"); err == nil {
		_, err = io.ReadFull(connection, answer)
	}
	p.down = nil
	if err != nil || string(answer) != "HTTP/" {
		p.down = &proxyError{problem: "gave no HTTP answer"}
	}
	return p.down
}

// DialContext returns a tunnel to address.
func (p *Proxy) DialContext(ctx context.Context, _, address string) (net.Conn, error) {
	connection, err := p.dial(ctx)
	if err != nil {
		return nil, err
	}
	keep := context.AfterFunc(ctx, func() { connection.Close() })
	err = p.connect(connection, address)
	if !keep() {
		return nil, ctx.Err()
	}
	if err != nil {
		connection.Close()
		return nil, err
	}
	return connection, nil
}

func (p *Proxy) connect(connection net.Conn, address string) error {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address, Header: http.Header{}}
	if p.authorization != "" {
		request.Header.Set("Proxy-Authorization", p.authorization.Reveal())
	}
	if request.Write(connection) != nil {
		return &proxyError{problem: "closed the connection"}
	}
	// The buffer can be dropped afterwards: a TLS server says nothing until its client has.
	response, err := http.ReadResponse(bufio.NewReader(io.LimitReader(connection, maxProxyAnswerBytes)), request) //nolint:bodyclose // The body is the tunnel.
	switch {
	case err != nil:
		return &proxyError{problem: "gave no HTTP answer"}
	case response.StatusCode/100 != 2:
		return &proxyError{
			problem: fmt.Sprintf("answered %d %s when asked to connect", response.StatusCode, http.StatusText(response.StatusCode)),
			certain: response.StatusCode == http.StatusProxyAuthRequired || response.StatusCode == http.StatusUnauthorized,
		}
	}
	return nil
}
