package bench

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/verify"
)

// stallAfter ends a run in which nothing arrives.
const stallAfter = 60 * time.Second

// checker is the receiver of both loops. It checks each request's signature, bytes, endpoint and place in its document.
type checker struct {
	workload
	verifier *verify.Verifier

	mutex sync.Mutex
	// steps has the number of each document's events that have arrived.
	steps            []int
	arrived, repeats int
	problem          error
	goal             int
	reached          chan struct{}
}

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func (c *checker) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	buffer := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(buffer)
	buffer.Reset()
	if _, err := buffer.ReadFrom(io.LimitReader(request.Body, 1<<16)); err != nil {
		writer.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	event, err := c.identify(request, buffer.Bytes())

	c.mutex.Lock()
	defer c.mutex.Unlock()
	switch document, step := c.document(event), event/c.Documents; {
	case err != nil:
		c.problem = err
	case step == c.steps[document]-1:
		c.repeats++
	case step != c.steps[document]:
		c.problem = fmt.Errorf("document %d got step %d where %d was due", document, step, c.steps[document])
	default:
		c.steps[document]++
		if c.arrived++; c.arrived == c.goal {
			close(c.reached)
		}
	}
	writer.WriteHeader(http.StatusNoContent)
}

func (c *checker) identify(request *http.Request, body []byte) (int, error) {
	if err := c.verifier.Verify(request.Header, body); err != nil {
		return 0, err
	}
	_, rest, _ := bytes.Cut(body, []byte(numberMember))
	digits, _, _ := bytes.Cut(rest, []byte(","))
	event, err := strconv.Atoi(string(digits))
	if err != nil || event < 0 || !bytes.Equal(body, c.appendBody(make([]byte, 0, 1280), event)) {
		return 0, fmt.Errorf("a body arrived changed: %.80q", body)
	}
	if request.URL.Path != "/"+strconv.Itoa(c.endpoint(event)) {
		return 0, fmt.Errorf("event %d arrived at %s", event, request.URL.Path)
	}
	return event, nil
}

func (c *checker) reset() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.steps, c.arrived, c.repeats = make([]int, c.Documents), 0, 0
}

// timed runs send, and returns the time until the events before end have all arrived.
func (c *checker) timed(ctx context.Context, end int, send func() error) (time.Duration, error) {
	c.mutex.Lock()
	reached, arrived := make(chan struct{}), c.arrived
	c.goal, c.reached = end, reached
	c.mutex.Unlock()

	started := time.Now()
	if err := send(); err != nil {
		return 0, err
	}
	for progressed, done := time.Now(), false; ; {
		select {
		case <-ctx.Done():
			return 0, context.Cause(ctx)
		case <-reached:
			done = true
		case <-time.After(time.Second):
		}
		c.mutex.Lock()
		problem, now := c.problem, c.arrived
		c.mutex.Unlock()
		switch {
		case problem != nil || done:
			return time.Since(started), problem
		case now > arrived:
			arrived, progressed = now, time.Now()
		case time.Since(progressed) > stallAfter:
			return 0, fmt.Errorf("only %d of %d deliveries arrived, and none for %s", arrived, end, stallAfter)
		}
	}
}
