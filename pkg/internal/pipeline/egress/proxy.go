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

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

const maxProxyAnswerBytes = 16 << 10

// Proxy is a guard's dialer that goes through an HTTP CONNECT proxy. The guard gives it the address that
// it has checked, so the proxy resolves no name and cannot be led elsewhere. TLS with the endpoint stays end to end.
type Proxy struct {
	address       string
	dialer        Dialer
	authorization secret.Text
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
type proxyError struct{ problem string }

func (e *proxyError) Error() string { return "the egress proxy " + e.problem }

// DialContext returns a tunnel to address.
func (p *Proxy) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	connection, err := p.dialer.DialContext(ctx, network, p.address)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return nil, &proxyError{"has a TLS certificate that is not trusted"}
	} else if err != nil {
		return nil, &proxyError{"cannot be reached"}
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
		return &proxyError{"closed the connection"}
	}
	// The buffer can be dropped afterwards: a TLS server says nothing until its client has.
	response, err := http.ReadResponse(bufio.NewReader(io.LimitReader(connection, maxProxyAnswerBytes)), request) //nolint:bodyclose // The body is the tunnel.
	switch {
	case err != nil:
		return &proxyError{"gave no HTTP answer"}
	case response.StatusCode/100 != 2:
		return &proxyError{fmt.Sprintf("answered %d %s when asked to connect", response.StatusCode, http.StatusText(response.StatusCode))}
	}
	return nil
}
