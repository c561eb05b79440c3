package notifier

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strconv"
)

// ProbeEmail connects and logs in as a message would, and sends nothing. Its errors never quote a secret.
func ProbeEmail(ctx context.Context, settings Settings) error {
	built, err := newEmail(settings)
	if err != nil {
		return err
	}
	server := built.transport.(*mailer)
	opened, err := new(net.Dialer).DialContext(ctx, "tcp", net.JoinHostPort(server.host, strconv.Itoa(server.port)))
	if err != nil {
		return err
	}
	var connection net.Conn = &boundedConnection{Conn: opened, reader: io.LimitReader(opened, maxSMTPBytes), release: context.AfterFunc(ctx, func() { opened.Close() })}
	defer connection.Close()
	if server.implicitTLS {
		connection = tls.Client(connection, server.security)
	}
	client, err := server.client(func(context.Context, string, string) (net.Conn, error) { return connection, nil })
	if err == nil {
		err = client.DialWithContext(ctx)
	}
	switch {
	case err == nil:
		_ = client.Close() // A failed goodbye changes nothing.
		return nil
	case ctx.Err() != nil:
		return errors.New(noAnswer)
	}
	return errors.New(judgeSMTP(err).cause)
}
