package egress_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"math/big"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/test/expect"
)

type issued struct {
	*x509.Certificate
	key *ecdsa.PrivateKey
}

// issue returns a certificate for host0.example.com. Without a parent it signs itself.
func issue(t *testing.T, name string, parent *issued, adjust ...func(*x509.Certificate)) *issued {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	expect.NoError(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{"host0.example.com"},
		NotBefore: time.Now().Add(-2 * time.Hour), NotAfter: time.Now().Add(2 * time.Hour),
	}
	for _, each := range adjust {
		each(template)
	}
	if parent == nil {
		parent = &issued{template, key}
	}
	encoded, err := x509.CreateCertificate(rand.Reader, template, parent.Certificate, key.Public(), parent.key)
	expect.NoError(t, err)
	parsed, err := x509.ParseCertificate(encoded)
	expect.NoError(t, err)
	return &issued{parsed, key}
}

func asAuthority(template *x509.Certificate) {
	template.IsCA, template.BasicConstraintsValid = true, true
}
func expired(template *x509.Certificate) { template.NotAfter = time.Now().Add(-time.Hour) }

func (i *issued) pem() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: i.Raw}))
}

func (i *issued) with(others ...*issued) *tls.Certificate {
	chain := &tls.Certificate{Certificate: [][]byte{i.Raw}, PrivateKey: i.key}
	for _, each := range others {
		chain.Certificate = append(chain.Certificate, each.Raw)
	}
	return chain
}

func presenting(chain *tls.Certificate) func(*street) {
	return func(s *street) {
		s.server.TLS = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			return &tls.Config{Certificates: []tls.Certificate{*chain}}, nil
		}}
	}
}

func trusting(authorities string) *egress.Request {
	request := requestOf("acme", 0, "/")
	request.Authorities = authorities
	return request
}

func TestAFlawedCertificateIsRefusedWithItsCauseAndRemedy(t *testing.T) {
	root, stranger := issue(t, "Root", nil, asAuthority), issue(t, "Stranger", nil, asAuthority)
	middle, foreign := issue(t, "Middle", root, asAuthority), issue(t, "Foreign", stranger, asAuthority)
	stale, plain := issue(t, "Stale", root, asAuthority, expired), issue(t, "Plain", root)
	leaf := func(adjust func(*x509.Certificate)) *tls.Certificate {
		return issue(t, "host0.example.com", root, adjust).with()
	}
	for _, each := range []struct {
		chain         *tls.Certificate
		cause, remedy string
	}{
		{issue(t, "a", middle).with(), `without the intermediate certificate of its issuer, "Middle"`, "serve the full chain"},
		{issue(t, "a", middle).with(foreign), `without the intermediate certificate of its issuer, "Middle"`, "serve the full chain"},
		{issue(t, "a", nil).with(), "self-signed", "ca_certificate"},
		{issue(t, "a", foreign).with(stranger, foreign), `its root is "Stranger"`, "ca_certificate"},
		{issue(t, "a", foreign).with(foreign), `its chain ends before "Stranger"`, "ca_certificate"},
		{issue(t, "a", stale).with(stale), `"Stale", in the TLS chain of host0.example.com, has expired`, "replace it"},
		{issue(t, "a", plain).with(plain), `"Plain"`, "not marked as an authority"},
		{leaf(expired), "certificate of host0.example.com has expired, at 2", "replace it"},
		{leaf(func(c *x509.Certificate) { c.NotBefore = time.Now().Add(time.Hour) }), "not valid yet", "until then"},
		{leaf(func(c *x509.Certificate) { c.DNSNames = nil }), "common name does not count", "have it issued"},
		{leaf(func(c *x509.Certificate) { c.DNSNames = []string{"www.example.org"} }), "(www.example.org)", "change the URL"},
		{leaf(func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth} }), "not for servers", "serverAuth"},
		{leaf(func(c *x509.Certificate) { c.SignatureAlgorithm = x509.ECDSAWithSHA1 }), "ECDSA-SHA1", "SHA-256"},
		{leaf(func(c *x509.Certificate) {
			c.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{1, 2, 3}, Critical: true}}
		}), "critical extension", "have it issued"},
		{&tls.Certificate{Certificate: [][]byte{[]byte("damaged")}, PrivateKey: root.key}, "is malformed", "have it issued"},
	} {
		s := newStreet(t, presenting(each.chain))
		expect.Contains(t, fmt.Sprint(<-s.start(trusting(root.pem()))), each.cause, each.remedy)
	}
}

func TestAnEndpointsOwnRootsCountForItAloneAndBesideTheUsualOnes(t *testing.T) {
	root, other, alone := issue(t, "Root", nil, asAuthority), issue(t, "Other", nil, asAuthority), issue(t, "a", nil)
	for authorities, chain := range map[string]*tls.Certificate{
		"\ufeff" + strings.TrimSpace(other.pem()) + root.pem():       issue(t, "a", root).with(),
		"# ours\r\n" + strings.ReplaceAll(alone.pem(), "\n", "\r\n"): alone.with(),
	} {
		expect.NoError(t, egress.CheckAuthorities(authorities))
		s := newStreet(t, presenting(chain))
		s.answer(trusting(authorities))
		// Neither the connection nor its session may serve these.
		for _, lacking := range []string{"", other.pem()} {
			expect.Contains(t, fmt.Sprint(<-s.start(trusting(lacking))), "ca_certificate")
		}
	}
	newStreet(t).answer(trusting(root.pem()))
}

func TestRootsThatCannotBeUsedAreRefusedByName(t *testing.T) {
	root := issue(t, "Root", nil, asAuthority)
	huge, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, root.Certificate, &rsa.PublicKey{N: new(big.Int).SetBit(big.NewInt(1), 9000, 1), E: 65537}, root.key)
	expect.NoError(t, err)
	block := func(kind string, content []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}))
	}
	for written, want := range map[string]string{
		"ca.pem":                                        "must be certificates in PEM",
		strings.Repeat(root.pem(), 17):                  "more than 16",
		root.pem() + strings.Repeat("#", 32<<10):        "longer than 32 KiB",
		root.pem() + block("EC PRIVATE KEY", root.Raw):  "private key",
		root.pem()[:200] + "\n" + root.pem():            "block 1 is not valid PEM",
		strings.ReplaceAll(root.pem(), "\n", " "):       "check its line breaks",
		root.pem() + block("CERTIFICATE", []byte("no")): "block 2 is not a certificate",
		block("CERTIFICATE", huge):                      "more than 8192 bits",
	} {
		expect.Contains(t, fmt.Sprint(egress.CheckAuthorities(written)), want)
	}
}

func TestAClientCertificateIsSentWhateverAuthorityTheHostNames(t *testing.T) {
	root := issue(t, "Root", nil, asAuthority)
	named := x509.NewCertPool()
	named.AddCert(root.Certificate)
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		s := newStreet(t, func(s *street) {
			s.server.TLS = &tls.Config{ClientAuth: tls.RequireAnyClientCert, ClientCAs: named, MaxVersion: version}
			s.server.Config.Handler = http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
				fmt.Fprint(writer, request.TLS.PeerCertificates[0].Subject.CommonName)
			})
		})
		request := requestOf("acme", 0, "/")
		request.Certificate = issue(t, "waybill", issue(t, "Middle", root, asAuthority)).with()
		expect.Equal(t, "the client", s.answer(request), "waybill")
	}
}

func TestARefusedHandshakeIsExplained(t *testing.T) {
	root := issue(t, "Root", nil, asAuthority)
	trusted := x509.NewCertPool()
	trusted.AddCert(root.Certificate)
	verifying := func(version uint16) *tls.Config {
		return &tls.Config{ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: trusted, MaxVersion: version}
	}
	for _, each := range []struct {
		host *tls.Config
		own  *tls.Certificate
		want string
	}{
		{&tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_128_GCM_SHA256}}, nil, "cipher suites"},
		{&tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11}, nil, "enable TLS 1.2 or 1.3"},
		{verifying(tls.VersionTLS12), nil, "wants a client certificate"},
		{verifying(tls.VersionTLS13), nil, "requires a client certificate"},
		{verifying(tls.VersionTLS13), issue(t, "a", nil).with(), "does not trust the issuer"},
		{verifying(tls.VersionTLS13), issue(t, "a", root, expired).with(), "client certificate has expired"},
	} {
		for _, protocol := range []func(*street){func(*street) {}, withHTTP2} {
			s := newStreet(t, protocol, func(s *street) {
				s.server.TLS = each.host
				// Otherwise the server would check that its suites are fit for HTTP/2.
				s.server.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){}
			})
			request := requestOf("acme", 0, "/")
			request.Certificate = each.own
			expect.Contains(t, fmt.Sprint(<-s.start(request)), each.want)
		}
	}
}
