package attempt_test

import (
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

func TestOAuth2TokensAreCachedAndRenewedWhenRefused(t *testing.T) {
	r := newRig(t)
	var issued, oldestValid atomic.Int32
	server := r.serve(func(writer http.ResponseWriter, request *http.Request) {
		if request.URL.Path != "/token" {
			var serial int32
			if _, err := fmt.Sscanf(request.Header.Get("Authorization"), "Bearer token-%d", &serial); err != nil || serial < oldestValid.Load() {
				writer.WriteHeader(http.StatusUnauthorized)
			}
			return
		}
		id, password, _ := request.BasicAuth()
		if id != "client" || password != "right" || request.FormValue("grant_type") != "client_credentials" || request.FormValue("scope") != "a b" {
			http.Error(writer, "wrong: "+password, http.StatusUnauthorized)
			return
		}
		writer.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(writer, `{"access_token": "token-%d", "token_type": "bearer", "expires_in": 3600}`, issued.Add(1))
	})
	settings := registry.OAuth2{TokenURL: secret.Text(server.URL + "/token"), ClientID: "client", ClientSecret: "right", Scopes: []string{"a", "b"}}
	r.endpoint.Auth.OAuth2 = &settings
	for round := range int32(2) {
		oldestValid.Store(round + 1)
		var senders sync.WaitGroup
		for range 8 {
			senders.Go(func() {
				if result := r.send(); result.Status != http.StatusOK {
					t.Errorf("%+v", result)
				}
			})
		}
		senders.Wait()
		if issued.Load() != round+1 {
			t.Fatalf("%d tokens after round %d", issued.Load(), round)
		}
	}

	wrong := settings
	wrong.ClientSecret, r.endpoint.Auth.OAuth2 = "mistyped", &wrong
	if result := r.send(); result.Error != "no OAuth2 token: the token URL answered HTTP 401" {
		t.Errorf("%+v", result)
	}
	// The rig allows 127.0.0.1 alone, and the guard refuses before any dial.
	inward := settings
	inward.TokenURL, r.endpoint.Auth.OAuth2 = secret.Text(strings.Replace(server.URL, "127.0.0.1", "127.0.0.2", 1)), &inward
	if result := r.send(); !strings.Contains(result.Error, "no OAuth2 token: 127.0.0.2 is not public") {
		t.Errorf("%+v", result)
	}
}

func TestATokenURLThatAsksForARestGetsIt(t *testing.T) {
	r := newRig(t)
	var requests atomic.Int32
	server := r.serve(func(writer http.ResponseWriter, _ *http.Request) {
		requests.Add(1)
		writer.Header().Set("Retry-After", "120")
		writer.WriteHeader(http.StatusTooManyRequests)
	})
	r.endpoint.Auth.OAuth2 = &registry.OAuth2{TokenURL: secret.Text(server.URL + "/token"), ClientID: "client", ClientSecret: "right"}
	for range 3 {
		if result := r.send(); result.Error != "no OAuth2 token: the token URL answered HTTP 429" || requests.Load() != 1 {
			t.Errorf("%+v, after %d requests", result, requests.Load())
		}
	}
}

func TestAClientCertificateIsPresentedOnlyForItsEndpoint(t *testing.T) {
	r := newRig(t)
	r.serve(func(writer http.ResponseWriter, request *http.Request) {
		for _, presented := range request.TLS.PeerCertificates {
			fmt.Fprint(writer, presented.Subject.CommonName)
		}
	}, func(server *httptest.Server) { server.TLS = &tls.Config{ClientAuth: tls.RequestClientCert} })
	pair := certificate(t, x509.Certificate{Subject: pkix.Name{CommonName: "sender"}, NotAfter: time.Now().Add(time.Hour)})
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	r.endpoint.Auth.Certificate = &registry.Certificate{
		Chain:      string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})),
		PrivateKey: secret.Text(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
	}
	with := r.send()
	r.endpoint.Auth.Certificate = nil
	if without := r.send(); with.Response != "sender" || without.Response != "" || without.Status != http.StatusOK {
		t.Errorf("%+v, then %+v", with, without)
	}
}

func TestAHugeTokenIsRefusedByName(t *testing.T) {
	r := newRig(t)
	server := r.serve(func(writer http.ResponseWriter, _ *http.Request) {
		writer.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(writer, `{"access_token": "%s"}`, strings.Repeat("x", 16<<10+1))
	})
	r.endpoint.Auth.OAuth2 = &registry.OAuth2{TokenURL: secret.Text(server.URL + "/token"), ClientID: "client", ClientSecret: "right"}
	if result := r.send(); result.Error != "no OAuth2 token: the access_token is longer than 16 KiB" {
		t.Errorf("%+v", result)
	}
}
