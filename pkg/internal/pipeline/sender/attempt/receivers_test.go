package attempt_test

import (
	"bufio"
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/textproto"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/test/expect"
)

// head returns the lines of one request as they come over HTTP/1.1.
func (r *rig) head(pathAndQuery string) string {
	listener, err := tls.Listen("tcp", "127.0.0.1:0", r.serve(nil).TLS)
	expect.NoError(r.t, err)
	defer listener.Close()
	r.endpoint.URL.URL = secret.Text("https://" + listener.Addr().String() + pathAndQuery)
	lines := make(chan string, 1)
	go func() {
		var head strings.Builder
		defer func() { lines <- head.String() }()
		connection, err := listener.Accept()
		if err != nil {
			return
		}
		defer connection.Close()
		for reader, line := textproto.NewReader(bufio.NewReader(connection)), "-"; line != ""; {
			line, _ = reader.ReadLine()
			head.WriteString(line + "\n")
		}
		_, _ = io.WriteString(connection, "HTTP/1.1 204 No Content\r\n\r\n")
	}()
	expect.Equal(r.t, "the status", r.send().Status, http.StatusNoContent)
	listener.Close()
	return <-lines
}

func TestHeadersGoOutAsTheyAreSpelled(t *testing.T) {
	r := newRig(t)
	expect.Contains(t, r.head("/"), "\nAccept: */*\n", "\nwebhook-id: ", "\nwebhook-signature: ")

	r.endpoint.Profile, r.endpoint.Headers = "fgai", map[string]secret.Text{"apiKey": "1", "accept": "text/xml", "X_ID": "2"}
	head := r.head("/")
	expect.Contains(t, head, "\nX-FGAI-Signature: ", "\napiKey: 1\n", "\naccept: text/xml\n", "\nX_ID: 2\n")
	expect.Lacks(t, head, "*/*", "Fgai", "Apikey")
}

func TestAURLIsEscapedOnceAndItsEchoIsHidden(t *testing.T) {
	for typed, want := range map[string]string{
		"/hook?site=Zürich":                "/hook?site=Z%C3%BCrich",
		`/Zürich/a%2Fb|?q="%c3%bc"&r=[|]%`: "/Z%C3%BCrich/a%2Fb%7C?q=%22%c3%bc%22&r=[|]%",
	} {
		stored, _, err := egress.ParseURL("https://example.com" + typed)
		expect.NoError(t, err)
		expect.Contains(t, newRig(t).head(strings.TrimPrefix(stored.String(), "https://example.com")), "POST "+want+" HTTP/1.1\n")
	}
	r := newRig(t)
	server := r.serve(func(writer http.ResponseWriter, request *http.Request) {
		fmt.Fprint(writer, request.RequestURI, " ", strings.TrimPrefix(request.Header.Get("Authorization"), "Token "))
	}, withHTTP2)
	r.endpoint.URL.URL, r.endpoint.Headers = secret.Text(server.URL+"/?key=pässword"), map[string]secret.Text{"authorization": "Token 12345"}
	expect.Equal(t, "the echo", r.send().Response, "/?key=[secret] [secret]")
}

func TestOnlyARedirectThatCanMeanSuccessSuggestsIt(t *testing.T) {
	r := newRig(t)
	var status atomic.Int32
	r.serve(func(writer http.ResponseWriter, request *http.Request) {
		http.Redirect(writer, request, "/elsewhere", int(status.Load()))
	})
	for code, want := range map[int32]string{302: "success_statuses: [302]", 303: "success_statuses: [303]", 301: "change the endpoint's URL", 308: "change the endpoint's URL"} {
		status.Store(code)
		expect.Contains(t, r.send().Error, want)
	}
	expect.NoError(t, json.Unmarshal([]byte(`{"success_statuses": [302]}`), &r.endpoint.Policy))
	status.Store(302)
	if result := r.send(); result.Status != 302 || result.Error != "" {
		t.Errorf("%+v", result)
	}
}

// serveWithTokens has a token URL with the given answer, in which %d is the token's number. The receiver decides by that number.
func (r *rig) serveWithTokens(contentType, answer string, accepts func(token int32) bool) (*httptest.Server, *atomic.Int32) {
	var issued atomic.Int32
	server := r.serve(func(writer http.ResponseWriter, request *http.Request) {
		if request.URL.Path == "/token" {
			writer.Header()["Content-Type"] = []string{contentType}
			fmt.Fprintf(writer, answer, issued.Add(1))
			return
		}
		var token int32
		if _, err := fmt.Sscanf(request.Header.Get("Authorization"), "Bearer a+%d", &token); err != nil || !accepts(token) {
			writer.WriteHeader(http.StatusUnauthorized)
		}
	})
	r.endpoint.Auth.OAuth2 = &registry.OAuth2{TokenURL: secret.Text(server.URL + "/token"), ClientID: "client", ClientSecret: "right"}
	return server, &issued
}

func always(int32) bool { return true }

func TestATokenIsUsedWhateverItsAnswerIsCalled(t *testing.T) {
	for _, each := range [][2]string{
		{"text/plain; charset=utf-8", `{"access_token": "a+%d", "expires_in": 3600}`},
		{"application/x-www-form-urlencoded", `{"access_token": "a+%d"}`},
		{"text/html", "\ufeff\n" + `{"access_token": "a+%d", "expires_in": "3600"}`},
		{"application/json", `{"access_token": "a+%d", "expires_in": 3599.5, "error": false, "refresh_token": 0}`},
		{"application/json", `{"accessToken": "a+%d", "expires_in": ""}`},
		{"application/json", "access_token=a%%2B%d&expires_in=3600"},
		{"", "access_token=a%%2B%d\n"},
	} {
		r := newRig(t)
		_, issued := r.serveWithTokens(each[0], each[1], always)
		r.send()
		if result := r.send(); result.Status != http.StatusOK || issued.Load() != 1 {
			t.Errorf("%q: %+v, after %d tokens", each, result, issued.Load())
		}
	}
	for answer, want := range map[string]string{`<p>Sign in %d</p>`: "no usable access_token", `{"error": "invalid_client %d"}`: "answered HTTP 200"} {
		r := newRig(t)
		r.serveWithTokens("text/plain", answer, always)
		expect.Contains(t, r.send().Error, want)
	}
}

func TestATokenThatWasJustIssuedIsNotThrownAway(t *testing.T) {
	r := newRig(t)
	var open atomic.Bool
	_, issued := r.serveWithTokens("application/json", `{"access_token": "a+%d"}`, func(int32) bool { return open.Load() })
	for range 5 {
		if result := r.send(); result.Status != http.StatusUnauthorized || result.Earlier != nil {
			t.Errorf("%+v", result)
		}
	}
	expect.Equal(t, "tokens", issued.Load(), 1)

	// A receiver that refuses only some deliveries gets one new token, which shows that this does not help.
	r = newRig(t)
	_, issued = r.serveWithTokens("application/json", `{"access_token": "a+%d"}`, func(int32) bool { return open.Load() })
	var earlier []string
	for round := range 8 {
		open.Store(round%2 == 0)
		earlier = append(earlier, r.send().Earlier...)
	}
	expect.Equal(t, "tokens", issued.Load(), 2)
	expect.Equal(t, "earlier requests", strings.Join(earlier, "; "), "HTTP 401 Unauthorized, with an OAuth2 token that was then replaced")
}

func TestAnEndpointsOwnRootsAlsoCountForItsTokenURL(t *testing.T) {
	// The server belongs to another rig, so this one does not trust it.
	r, other := newRig(t), newRig(t)
	server, _ := other.serveWithTokens("application/json", `{"access_token": "a+%d"}`, always)
	r.endpoint = other.endpoint
	expect.Contains(t, r.send().Error, "no OAuth2 token", "self-signed")
	r.endpoint.CACertificate = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	expect.Equal(t, "the status", r.send().Status, http.StatusOK)
}
