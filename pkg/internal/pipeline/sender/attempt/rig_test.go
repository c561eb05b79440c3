package attempt_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/attempt"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// rig is a maker that may reach 127.0.0.1 alone, and one endpoint.
type rig struct {
	t           *testing.T
	roots       *x509.CertPool
	maker       *attempt.Maker
	endpoint    registry.Endpoint
	timeout     time.Duration
	connections atomic.Int32
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, roots: x509.NewCertPool(), timeout: time.Minute}
	r.maker = &attempt.Maker{Client: egress.NewClient(egress.NewGuard([]netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}), r.roots)}
	t.Cleanup(r.maker.Client.Close)
	r.endpoint = registry.Endpoint{HTTPMethod: http.MethodPost, Route: registry.Route{ID: ids.NewEndpoint()}}
	r.endpoint.Secrets = []profile.Secret{profile.NewSecret("", false)}
	return r
}

// serve points the endpoint at a new server, which adjust may change before it starts.
func (r *rig) serve(handler http.HandlerFunc, adjust ...func(*httptest.Server)) *httptest.Server {
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			r.connections.Add(1)
		}
	}
	for _, each := range adjust {
		each(server)
	}
	server.StartTLS()
	r.t.Cleanup(server.Close)
	r.roots.AddCert(server.Certificate())
	r.endpoint.URL.URL = secret.Text(server.URL + "/hook?token=abc%2Fdef")
	return server
}

func withHTTP2(server *httptest.Server) { server.EnableHTTP2 = true }

func (r *rig) send() attempt.Result { return r.sendData(r.endpoint, `{}`) }

func (r *rig) sendData(endpoint registry.Endpoint, data string) attempt.Result {
	target, err := registry.New(nil, "", secret.Keyring{}).Compile(endpoint, &registry.Partner{Profile: profile.Default})
	if err != nil {
		r.t.Error(err)
		return attempt.Result{}
	}
	job := &core.Job{Attempt: 1, StartBy: time.Now().Add(time.Minute), Timeout: r.timeout}
	return r.maker.Make(r.t.Context(), job, target, &delivery.Delivery{Event: event.Event{Type: "order.paid", Data: []byte(data)}})
}

func certificate(t *testing.T, template x509.Certificate) tls.Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	encoded, err := x509.CreateCertificate(rand.Reader, &template, &template, &key.PublicKey, key)
	if err != nil {
		t.Fatal(err)
	}
	return tls.Certificate{Certificate: [][]byte{encoded}, PrivateKey: key}
}
