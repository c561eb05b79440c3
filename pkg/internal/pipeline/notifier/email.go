package notifier

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/mail"
	"net/textproto"
	"strconv"
	"strings"

	gomail "github.com/wneessen/go-mail"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/base/version"
)

const (
	emailsPerSecond = 10
	// maxSMTPBytes limits all that a server says in one connection, its certificates included.
	maxSMTPBytes = 1 << 20
)

// mailer sends each message to one recipient over a connection of its own, so a reply is never ambiguous.
type mailer struct {
	host        string
	port        int
	implicitTLS bool
	security    *tls.Config
	username    string
	password    secret.Text
	from        *mail.Address
}

func newEmail(settings Settings) (channel, error) {
	address, err := parseURL("WAYBILL_SMTP_URL", settings.SMTPURL, "smtp", "smtps")
	if err != nil {
		return channel{}, err
	}
	if strings.Trim(address.Path, "/") != "" || address.RawQuery != "" {
		return channel{}, errors.New("WAYBILL_SMTP_URL: takes no path or query; percent-encode special characters in a password")
	}
	from, err := mail.ParseAddress(settings.From)
	if err != nil {
		return channel{}, errors.New("WAYBILL_ALERT_FROM: must be an email address when WAYBILL_SMTP_URL is set")
	}
	password, _ := address.User.Password()
	server := &mailer{
		host: address.Hostname(), port: gomail.DefaultPort, implicitTLS: address.Scheme == "smtps",
		security: &tls.Config{ServerName: address.Hostname(), RootCAs: settings.Roots, MinVersion: tls.VersionTLS12},
		username: address.User.Username(), password: secret.Text(password), from: from,
	}
	if port, err := strconv.Atoi(address.Port()); err == nil {
		server.port = port
	} else if server.implicitTLS {
		server.port = gomail.DefaultPortSSL
	}
	supervisors, err := parseSupervisors(settings.SupervisorEmails)
	return channel{medium: email, transport: server, supervisors: supervisors, perSecond: emailsPerSecond, burst: emailsPerSecond, atOnce: triesAtOnce}, err
}

func (m *mailer) send(ctx context.Context, outgoing message) outcome {
	letter := gomail.NewMsg()
	if letter.To(outgoing.recipient) != nil {
		return outcome{result: refused, cause: "not an email address"}
	}
	letter.FromMailAddress(m.from)
	letter.Subject(outgoing.subject)
	letter.SetMessageIDWithValue(outgoing.id + m.from.Address[strings.LastIndex(m.from.Address, "@"):])
	letter.SetUserAgent("Waybill/" + version.Number)
	// This keeps out-of-office replies away.
	letter.SetGenHeader("Auto-Submitted", "auto-generated")
	letter.SetBodyString(gomail.TypeTextPlain, outgoing.body+"\n")

	// go-mail heeds a context only while it dials, and leaves the connection open after a failed greeting.
	var connection net.Conn
	defer func() {
		if connection != nil {
			connection.Close()
		}
	}()
	client, err := m.client(func(dialing context.Context, _, _ string) (_ net.Conn, err error) {
		connection, err = m.dial(dialing, ctx)
		return connection, err
	})
	if err == nil {
		err = client.DialAndSendWithContext(ctx, letter)
	}
	switch {
	case letter.IsDelivered():
		// A failed goodbye changes nothing.
		return outcome{result: sent}
	case ctx.Err() != nil:
		return outcome{result: unavailable, cause: noAnswer}
	}
	return judgeSMTP(err)
}

// dial returns a connection that is closed when lifetime ends.
func (m *mailer) dial(ctx, lifetime context.Context) (net.Conn, error) {
	opened, err := new(net.Dialer).DialContext(ctx, "tcp", net.JoinHostPort(m.host, strconv.Itoa(m.port)))
	if err != nil {
		return nil, err
	}
	bounded := &boundedConnection{
		Conn: opened, reader: io.LimitReader(opened, maxSMTPBytes), release: context.AfterFunc(lifetime, func() { opened.Close() }),
	}
	if m.implicitTLS {
		return tls.Client(bounded, m.security), nil
	}
	return bounded, nil
}

func (m *mailer) client(dial gomail.DialContextFunc) (*gomail.Client, error) {
	options := []gomail.Option{
		gomail.WithDialContextFunc(dial), gomail.WithTimeout(sendTimeout), gomail.WithoutNoop(), gomail.WithoutRset(),
		gomail.WithTLSConfig(m.security), gomail.WithTLSPolicy(gomail.TLSOpportunistic),
	}
	if m.implicitTLS {
		options = append(options, gomail.WithSSL())
	}
	if m.username != "" {
		// go-mail uses the first two only over TLS or to this machine.
		options = append(options, gomail.WithUsername(m.username), gomail.WithPassword(m.password.Reveal()),
			gomail.WithOpportunisticSMTPAuth(gomail.SMTPAuthPlain, gomail.SMTPAuthLogin, gomail.SMTPAuthSCRAMSHA256, gomail.SMTPAuthCramMD5))
	}
	return gomail.NewClient(m.host, options...)
}

// boundedConnection ends with its try, and reads a limited amount.
type boundedConnection struct {
	net.Conn
	reader  io.Reader
	release func() bool
}

func (c *boundedConnection) Read(buffer []byte) (int, error) { return c.reader.Read(buffer) }

func (c *boundedConnection) Close() error {
	c.release()
	return c.Conn.Close()
}

func judgeSMTP(err error) outcome {
	if failure, ok := errors.AsType[*gomail.SendError](err); ok {
		code, status := failure.ErrorCode(), failure.EnhancedStatusCode()
		if code == 0 {
			return outcome{result: unavailable, cause: "the connection failed while " + failure.Reason.String()}
		}
		return outcome{result: judgeReply(failure.Reason, code, status), cause: fmt.Sprintf("%s: SMTP %d %s", failure.Reason, code, status)}
	}
	if reply, ok := errors.AsType[*textproto.Error](err); ok {
		return outcome{result: unavailable, cause: fmt.Sprintf("connecting and logging in: SMTP %d", reply.Code)}
	}
	if _, ok := errors.AsType[textproto.ProtocolError](err); ok {
		return outcome{result: unavailable, cause: "the server does not speak SMTP"}
	}
	return outcome{result: unavailable, cause: fmt.Sprint(err)}
}

// judgeReply goes by the reply code, and by the enhanced status of RFC 3463 where there is one. Only a fault of the mailbox is final.
// Servers keep their objection to the sender until they are given a recipient, as Postfix does, or the content, as Exchange does.
func judgeReply(step gomail.SendErrReason, code int, status string) result {
	const closing, loginRequired, loginFailed = 421, 530, 535
	const noMailbox, notLocal, mailboxFull, badMailboxName = 550, 551, 552, 553
	badSender := status == "5.1.7" || status == "5.1.8"
	// Postfix says 5.1.0 of a sender that it does not know.
	badMailbox := strings.HasPrefix(status, "5.1.") && status != "5.1.0" || strings.HasPrefix(status, "5.2.")
	if status == "" || status == "5.0.0" {
		badMailbox = code == noMailbox || code == notLocal || code == mailboxFull || code == badMailboxName
	}
	switch {
	case step == gomail.ErrSMTPMailFrom, code == closing, code == loginRequired, code == loginFailed, badSender:
		return unavailable
	case step == gomail.ErrSMTPRcptTo && code >= 500 && badMailbox:
		return refused
	}
	// Any other refusal, such as of relaying or of this machine's name, may be the operator's to mend.
	return deferred
}
