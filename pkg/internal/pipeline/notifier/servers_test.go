package notifier

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"mime"
	"mime/quotedprintable"
	"net"
	"net/http"
	"net/http/httptest"
	"net/mail"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/test/expect"
)

// inbox holds what a server has accepted.
type inbox[T any] struct {
	mutex sync.Mutex
	items []T
}

func (i *inbox[T]) add(item T) {
	i.mutex.Lock()
	defer i.mutex.Unlock()
	i.items = append(i.items, item)
}

func (i *inbox[T]) all() []T {
	i.mutex.Lock()
	defer i.mutex.Unlock()
	return slices.Clone(i.items)
}

func (i *inbox[T]) await(t testing.TB, count int) []T {
	t.Helper()
	expect.Eventually(t, "messages", func() (int, bool) {
		seen := len(i.all())
		return seen, seen >= count
	})
	return i.all()
}

type receivedMail struct {
	recipient, subject, body string
	header                   mail.Header
	encrypted, loggedIn      bool
}

type mailServer struct {
	inbox[receivedMail]
	address string
	roots   *x509.CertPool
	// refusals maps a recipient to the error that it gets.
	refusals sync.Map
}

// startMailServer takes "plain", "starttls" or "smtps".
func startMailServer(t *testing.T, security string) *mailServer {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	expect.NoError(t, err)
	mails := &mailServer{address: listener.Addr().String(), roots: x509.NewCertPool()}
	server := smtp.NewServer(smtp.BackendFunc(func(connection *smtp.Conn) (smtp.Session, error) {
		_, encrypted := connection.TLSConnectionState()
		return &mailSession{server: mails, current: receivedMail{encrypted: encrypted}}, nil
	}))
	server.AllowInsecureAuth, server.ErrorLog = true, log.New(io.Discard, "", 0)
	if security != "plain" {
		// httptest has a certificate for loopback.
		lender := httptest.NewTLSServer(nil)
		lender.Close()
		mails.roots.AddCert(lender.Certificate())
		server.TLSConfig = &tls.Config{Certificates: lender.TLS.Certificates}
	}
	if security == "smtps" {
		listener = tls.NewListener(listener, server.TLSConfig)
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) })
	t.Cleanup(func() {
		server.Close()
		listener.Close()
		serving.Wait()
	})
	return mails
}

func (m *mailServer) url() secret.Text {
	return secret.Text("smtp://waybill:" + hidden + "%2F@" + m.address)
}

// subjects lists what each recipient got, in order.
func (m *mailServer) subjects() map[string][]string {
	got := map[string][]string{}
	for _, each := range m.all() {
		got[each.recipient] = append(got[each.recipient], each.subject)
	}
	return got
}

type mailSession struct {
	server  *mailServer
	current receivedMail
}

func (*mailSession) Reset()                               {}
func (*mailSession) Logout() error                        { return nil }
func (*mailSession) Mail(string, *smtp.MailOptions) error { return nil }
func (*mailSession) AuthMechanisms() []string             { return []string{sasl.Plain} }

func (s *mailSession) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, username, password string) error {
		s.current.loggedIn = username == "waybill" && password == hidden+"/"
		if !s.current.loggedIn {
			return &smtp.SMTPError{Code: 535, Message: "wrong password " + password}
		}
		return nil
	}), nil
}

func (s *mailSession) Rcpt(recipient string, _ *smtp.RcptOptions) error {
	if refusal, found := s.server.refusals.Load(recipient); found {
		return refusal.(error)
	}
	s.current.recipient = recipient
	return nil
}

func (s *mailSession) Data(content io.Reader) error {
	parsed, err := mail.ReadMessage(content)
	if err != nil {
		return err
	}
	body, err := io.ReadAll(quotedprintable.NewReader(parsed.Body))
	if err != nil {
		return err
	}
	if s.current.subject, err = new(mime.WordDecoder).DecodeHeader(parsed.Header.Get("Subject")); err != nil {
		return err
	}
	s.current.header, s.current.body = parsed.Header, string(body)
	s.server.add(s.current)
	return nil
}

// gateway answers as Twilio does.
type gateway struct {
	inbox[url.Values]
	url secret.Text
	// refusals maps a number to the body of the 400 that it gets.
	refusals sync.Map
}

func startGateway(t *testing.T) *gateway {
	texts := &gateway{}
	server := httptest.NewServer(http.HandlerFunc(func(response http.ResponseWriter, request *http.Request) {
		if account, token, _ := request.BasicAuth(); account != "AC1" || token != hidden {
			http.Error(response, `{"code": 20003, "message": "`+token+`"}`, http.StatusUnauthorized)
		} else if refusal, found := texts.refusals.Load(request.PostFormValue("To")); found {
			http.Error(response, refusal.(string), http.StatusBadRequest)
		} else {
			texts.add(request.PostForm)
			response.WriteHeader(http.StatusCreated)
		}
	}))
	t.Cleanup(server.Close)
	texts.url = secret.Text(strings.Replace(server.URL, "//", "//AC1:"+hidden+"@", 1) + "/2010-04-01/Accounts/AC1/Messages.json")
	return texts
}

type chat struct {
	inbox[webhookBody]
	url secret.Text
}

// startChat lets each of first answer one request before the rest are accepted.
func startChat(t *testing.T, first ...http.HandlerFunc) *chat {
	posts, scripted := &chat{}, make(chan http.HandlerFunc, len(first))
	for _, handler := range first {
		scripted <- handler
	}
	server := httptest.NewServer(http.HandlerFunc(func(response http.ResponseWriter, request *http.Request) {
		select {
		case handler := <-scripted:
			handler(response, request)
		default:
			var body webhookBody
			if err := json.UnmarshalRead(request.Body, &body); err != nil || request.URL.Path != "/services/"+hidden {
				t.Errorf("a request to %s: %v", request.URL, err)
			}
			posts.add(body)
		}
	}))
	t.Cleanup(server.Close)
	posts.url = secret.Text(server.URL + "/services/" + hidden)
	return posts
}

func (c *chat) total() (count int64) {
	for _, each := range c.all() {
		count += each.Count
	}
	return count
}
