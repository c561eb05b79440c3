//go:build full

package receivers

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestReceiversAsPeopleHaveSetThemUp(t *testing.T) {
	w := newWorld(t)
	for name, run := range map[string]func(*testing.T, *world){
		"Apache asks for a certificate inside a Location":  apacheAsksLate,
		"Apache can only ask after a handshake of TLS 1.3": apacheHasOnlyTLS13,
		"nginx names another authority":                    nginxNamesAnotherAuthority,
		"nginx shares no cipher suite or version":          nginxIsOutdated,
		"Node reads names and the URL as they come":        nodeIsExact,
		"Node renegotiates without end":                    nodeRenegotiates,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, w)
		})
	}
}

func withCertificate(t *testing.T, issuer *stack.Authority) string {
	identity := issuer.Issue("waybill")
	return fmt.Sprintf(`, "auth": {"type": "client_certificate", "certificate": %q, "private_key": %q}`, read(t, identity.CertificateFile), read(t, identity.KeyFile))
}

func verifyingInLocation(w *world) string {
	return "SSLCACertificateFile " + w.authority.File + "\n<Location /guarded>\nSSLVerifyClient require\n</Location>"
}

// Over HTTP/2, Apache first resets the stream with HTTP_1_1_REQUIRED.
func apacheAsksLate(t *testing.T, w *world) {
	for _, chosen := range []setup{{Versions: "TLSv1.2"}, {Versions: "TLSv1.2", HTTP2: true}, {}, {HTTP2: true}} {
		chosen.Extra = verifyingInLocation(w)
		p := w.newPartner(t, apache, chosen, nil)
		// These come first, to show that a renegotiation that fails keeps none of the partner's turns.
		expect.Contains(t, p.deliver(p.addEndpoint("/guarded/none", ""), `{}`).Get("error"), "client certificate", "auth.certificate")
		expect.Contains(t, p.deliver(p.addEndpoint("/guarded/foreign", withCertificate(t, stack.NewAuthority(t))), `{}`).Get("error"), "does not trust the issuer")

		guarded := p.addEndpoint("/guarded", withCertificate(t, w.authority))
		p.send(guarded, 10, `{}`)
		p.attempts(guarded)
		large := p.deliver(guarded, `{"text":"`+strings.Repeat("x", 100<<10)+`"}`)
		expect.Equal(t, "earlier requests, once the way is known", large.Get("earlier_requests"), "")
		for _, attempt := range p.attempts(guarded) {
			if attempt.Get("status_code") != "200" {
				t.Errorf("%+v: %s", chosen, attempt.Body)
			}
		}
		expect.Equal(t, "requests", len(p.seen()), guarded.sent)
		for _, each := range p.seen() {
			expect.Equal(t, "the client", each.Header.Get("X-Client")+" "+each.Header.Get("X-Protocol"), "CN=waybill HTTP/1.1")
		}
	}
}

func apacheHasOnlyTLS13(t *testing.T, w *world) {
	p := w.newPartner(t, apache, setup{Versions: "TLSv1.3", Extra: verifyingInLocation(w)}, nil)
	attempt := p.deliver(p.addEndpoint("/guarded", withCertificate(t, w.authority)), `{}`)
	expect.Contains(t, attempt.Body, `"status_code":403`, "ask for it for the whole host, or allow TLS 1.2")
}

func nginxNamesAnotherAuthority(t *testing.T, w *world) {
	extra := fmt.Sprintf("ssl_verify_client on; ssl_client_certificate %s; ssl_trusted_certificate %s;", stack.NewAuthority(t).File, w.authority.File)
	for _, chosen := range []setup{{Versions: "TLSv1.2", Extra: extra}, {Versions: "TLSv1.3", HTTP2: true, Extra: extra}} {
		p := w.newPartner(t, nginx, chosen, nil)
		if attempt := p.deliver(p.addEndpoint("/hook", withCertificate(t, w.authority)), `{}`); attempt.Get("status_code") != "200" {
			t.Fatal(attempt.Body)
		}
		expect.Equal(t, "the client", p.seen()[0].Header.Get("X-Client"), "CN=waybill")
	}
}

func nginxIsOutdated(t *testing.T, w *world) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	expect.NoError(t, err)
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour)}
	encoded, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	expect.NoError(t, err)
	identity := stack.Identity{
		CertificateFile: harness.WriteFile(t, "rsa.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: encoded}))),
		KeyFile:         harness.WriteFile(t, "rsa.key", string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}))),
	}
	for _, each := range []struct{ versions, suites, want string }{
		{"TLSv1.2", "AES128-GCM-SHA256:AES256-SHA", "cipher suites"},
		{"TLSv1.2", "ECDHE-RSA-AES256-SHA384", "cipher suites"},
		{"TLSv1.1", "DEFAULT:@SECLEVEL=0", "enable TLS 1.2 or 1.3"},
	} {
		p := w.newPartner(t, nginx, setup{Versions: each.versions, Extra: "ssl_ciphers " + each.suites + ";", Identity: identity}, nil)
		expect.Contains(t, p.deliver(p.addEndpoint("/hook", ""), `{}`).Get("error"), each.want)
	}
}

func nodeIsExact(t *testing.T, w *world) {
	p := w.newPartner(t, node, setup{}, nil)
	for _, extra := range []string{`, "headers": {"apiKey": "1"}`, `, "profile": "fgai"`} {
		path := fmt.Sprintf("/Zürich/a%%2Fb/%d?site=Zürich&typed=%%c3%%bc%%26", len(p.seen()))
		if attempt := p.deliver(p.addEndpoint(path, extra), `{}`); attempt.Get("status_code") != "200" {
			t.Fatal(attempt.Body)
		}
	}
	seen := p.seen()
	expect.Equal(t, "the URL", seen[0].URI, "/Z%C3%BCrich/a%2Fb/0?site=Z%C3%BCrich&typed=%c3%bc%26")
	expect.Contains(t, seen[0].Header.Get("X-Names"), "Accept", "apiKey", "webhook-signature")
	expect.Contains(t, seen[1].Header.Get("X-Names"), "X-FGAI-Signature")
}

func nodeRenegotiates(t *testing.T, w *world) {
	const script = `
		require("node:tls").CLIENT_RENEG_LIMIT = 100;
		server.setSecureContext({ ...options, maxVersion: "TLSv1.2" });
		server.removeAllListeners("request").on("request", (request, response) => {
			const again = (left) => left ? request.socket.renegotiate({}, () => setImmediate(again, left - 1)) : response.end();
			request.resume().on("end", () => again(Number(request.url.slice(1))));
		});`
	p := w.newPartner(t, node, setup{Extra: script}, nil)
	expect.Contains(t, p.deliver(p.addEndpoint("/50", ""), `{}`).Get("error"), "renegotiat")
	expect.Equal(t, "the status after one", p.deliver(p.addEndpoint("/1", ""), `{}`).Get("status_code"), "200")
}
