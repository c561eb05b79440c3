package attempt

import (
	"net/http"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/version"
)

var (
	contentType = []string{"application/json"}
	userAgent   = []string{"Waybill/" + version.Number}
	// anyAnswer is there because some firewalls refuse a request without an Accept header.
	anyAnswer = []string{"*/*"}
)

// setPlainHeaders starts a request's headers anew. Their names are canonical until respell, so that a later one replaces an earlier.
func (e *exchange) setPlainHeaders() {
	header := e.request.Header
	clear(header)
	header["Accept"] = anyAnswer
	for name, value := range e.target.Headers {
		header.Set(name, value.Reveal())
	}
	header["Content-Type"], header["User-Agent"] = contentType, userAgent
	if traceparent := e.values.Delivery.Traceparent; traceparent != "" {
		header["Traceparent"] = []string{traceparent}
	}
}

// respell gives the headers their names as the profile or the endpoint wrote them.
// HTTP says that the case does not matter, but many receivers look a header up in a plain map.
func (e *exchange) respell() {
	for written := range e.target.Contract.Headers {
		rename(e.request.Header, written)
	}
	for written := range e.target.Headers {
		rename(e.request.Header, written)
	}
}

func rename(header http.Header, written string) {
	if _, right := header[written]; right {
		return
	}
	for name, values := range header {
		if len(name) == len(written) && strings.EqualFold(name, written) {
			delete(header, name)
			header[written] = values
			return
		}
	}
}
