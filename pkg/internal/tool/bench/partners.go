package bench

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/waybill-hq/waybill/pkg/verify"
)

// partners is the receiver of every loop. It checks each request's signature, bytes and endpoint, and its stream checks the order.
type partners struct {
	url      string
	verifier *verify.Verifier
	// streams has a *stream for each workload's name.
	streams sync.Map
	// hosts has a *host for each hog's name.
	hosts   sync.Map
	repeats atomic.Int64
}

func (p *partners) expect(load workload) *stream {
	expected := &stream{workload: load, steps: make([]int, load.documents)}
	p.streams.Store(load.name, expected)
	return expected
}

func (p *partners) forget() {
	p.streams.Clear()
	p.hosts.Clear()
}

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func (p *partners) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	buffer := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(buffer)
	buffer.Reset()
	name, _, _ := strings.Cut(strings.TrimPrefix(request.URL.Path, "/"), "/")
	if found, known := p.hosts.Load(name); known {
		found.(*host).ServeHTTP(writer, request)
		return
	}
	found, known := p.streams.Load(name)
	if _, err := buffer.ReadFrom(io.LimitReader(request.Body, 1<<16)); err != nil || !known {
		writer.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	expected := found.(*stream)
	if expected.delay > 0 {
		select {
		case <-time.After(expected.delay):
		case <-expected.released:
		case <-request.Context().Done():
			return
		}
	}
	if event, err := p.identify(request, buffer.Bytes(), expected.workload); err != nil {
		expected.fail(err)
	} else if expected.arrive(event) {
		p.repeats.Add(1)
	}
	writer.WriteHeader(http.StatusNoContent)
}

func (p *partners) identify(request *http.Request, body []byte, load workload) (int, error) {
	if err := p.verifier.Verify(request.Header, body); err != nil {
		return 0, err
	}
	event, err := numberIn(body)
	if err != nil || event < 0 || !bytes.Equal(body, appendBody(make([]byte, 0, 1280), event)) {
		return 0, fmt.Errorf("a body arrived changed: %.80q", body)
	}
	if request.URL.Path != load.path(load.endpoint(event)) {
		return 0, fmt.Errorf("event %d arrived at %s", event, request.URL.Path)
	}
	return event, nil
}

func numberIn(content []byte) (int, error) {
	_, rest, _ := bytes.Cut(content, []byte(numberMember))
	digits, _, _ := bytes.Cut(rest, []byte(","))
	return strconv.Atoi(string(digits))
}
