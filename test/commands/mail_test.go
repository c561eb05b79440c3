package commands

import (
	"net"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
)

// serveMail lets in the password hunter2. It takes no message: a call of Mail would panic.
func serveMail() (address string, stop func(), _ error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return loginOnly{}, nil }))
	server.AllowInsecureAuth = true
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		_ = server.Serve(listener) // It ends with Close.
	}()
	return listener.Addr().String(), func() {
		server.Close()
		listener.Close()
		<-stopped
	}, nil
}

type loginOnly struct{ smtp.Session }

func (loginOnly) Reset()                   {}
func (loginOnly) Logout() error            { return nil }
func (loginOnly) AuthMechanisms() []string { return []string{sasl.Plain} }

func (loginOnly) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, _, password string) error {
		if password != "hunter2" {
			return smtp.ErrAuthFailed
		}
		return nil
	}), nil
}
