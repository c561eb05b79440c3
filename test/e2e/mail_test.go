package e2e

import (
	"io"
	"mime/quotedprintable"
	"net"
	"net/mail"
	"sync"
	"testing"

	"github.com/emersion/go-smtp"

	"github.com/waybill-hq/waybill/test/harness"
)

// mailbox is an SMTP server on loopback.
type mailbox struct {
	t        *testing.T
	mutex    sync.Mutex
	messages map[string][]string
}

func newMailbox(t *testing.T, installed *harness.Installation) *mailbox {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	box := &mailbox{t: t, messages: map[string][]string{}}
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &mailSession{box: box}, nil }))
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
	installed.Environment = append(installed.Environment, "WAYBILL_SMTP_URL=smtp://"+listener.Addr().String(), "WAYBILL_ALERT_FROM=waybill@example.com")
	return box
}

// to returns the subject and text of each message to an address.
func (m *mailbox) to(address string) []string {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.messages[address]
}

func (m *mailbox) await(address string, count int) []string {
	m.t.Helper()
	harness.Eventually(m.t, "mail to "+address, func() (int, bool) {
		seen := len(m.to(address))
		return seen, seen >= count
	})
	return m.to(address)
}

type mailSession struct {
	box       *mailbox
	recipient string
}

func (s *mailSession) Mail(string, *smtp.MailOptions) error { return nil }
func (s *mailSession) Reset()                               {}
func (s *mailSession) Logout() error                        { return nil }

func (s *mailSession) Rcpt(to string, _ *smtp.RcptOptions) error {
	s.recipient = to
	return nil
}

func (s *mailSession) Data(content io.Reader) error {
	message, err := mail.ReadMessage(content)
	if err != nil {
		return err
	}
	text, err := io.ReadAll(quotedprintable.NewReader(message.Body))
	s.box.mutex.Lock()
	defer s.box.mutex.Unlock()
	s.box.messages[s.recipient] = append(s.box.messages[s.recipient], message.Header.Get("Subject")+"\n"+string(text))
	return err
}
