package notifier

import (
	"context"
	"errors"
	"net"
)

// ProbeEmail connects and logs in as a message would, and sends nothing. Its errors never quote a secret.
func ProbeEmail(ctx context.Context, settings Settings) error {
	built, err := newEmail(settings)
	if err != nil {
		return err
	}
	server := built.transport.(*mailer)
	connection, err := server.dial(ctx, ctx)
	if err != nil {
		return err
	}
	defer connection.Close()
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
