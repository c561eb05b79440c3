package bench

import (
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
)

// gateway stands in for a provider of SMS.
type gateway struct {
	server *http.Server
	served chan struct{}
	// awaited has a channel for each number that someone waits for.
	awaited sync.Map
}

// startGateway makes the settings use it.
func startGateway(settings *config.Settings) (*gateway, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	started := &gateway{served: make(chan struct{})}
	started.server = &http.Server{Handler: started, ReadHeaderTimeout: time.Minute}
	settings.SMSURL, settings.SMSFrom = secret.Text("http://"+listener.Addr().String()), "+15005550006"
	go func() {
		defer close(started.served)
		_ = started.server.Serve(listener) // It ends with close.
	}()
	return started, nil
}

func (g *gateway) close() {
	g.server.Close()
	<-g.served
}

// await returns a channel that is closed by the next message to a number.
func (g *gateway) await(number string) <-chan struct{} {
	arrived := make(chan struct{})
	g.awaited.Store(number, arrived)
	return arrived
}

func (g *gateway) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	if arrived, awaited := g.awaited.LoadAndDelete(request.FormValue("To")); awaited {
		close(arrived.(chan struct{}))
	}
	writer.WriteHeader(http.StatusCreated)
}
