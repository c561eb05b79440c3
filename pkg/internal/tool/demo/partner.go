package demo

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"

	"github.com/go-json-experiment/json"
)

// The troubles that an event can ask the demo's partner for.
const (
	flaky    = "fail twice"
	hopeless = "always fail"
	attempts = 3
)

type body struct {
	Type string `json:"type"`
	Data struct {
		Document struct {
			ID string `json:"source_id"`
		} `json:"document_ref"`
		State   string `json:"to_state"`
		Trouble string `json:"demo_trouble"`
	} `json:"data"`
}

func (d *Demo) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	if request.URL.Path != storyPath {
		serveOthers(writer, request)
		return
	}
	d.mutex.Lock()
	verifier := d.verifier
	d.mutex.Unlock()
	if verifier == nil {
		http.Error(writer, "not registered yet", http.StatusServiceUnavailable)
		return
	}
	verifier.Middleware(http.HandlerFunc(d.receive)).ServeHTTP(writer, request)
}

func (d *Demo) receive(writer http.ResponseWriter, request *http.Request) {
	var received body
	_ = json.UnmarshalRead(request.Body, &received) // A visitor's own event may have any data.
	subject := received.Type
	if data := received.Data; data.Document.ID != "" {
		subject = fmt.Sprintf("%s %s", printable(data.Document.ID), printable(cmp.Or(data.State, received.Type)))
	}

	id := request.Header.Get("Webhook-Id")
	d.mutex.Lock()
	attempt := d.failures[id] + 1
	fails := received.Data.Trouble == hopeless || received.Data.Trouble == flaky && attempt < attempts
	d.failures[id] = attempt
	if !fails || attempt == attempts {
		delete(d.failures, id)
	}
	d.mutex.Unlock()

	switch {
	case !fails:
		d.tell("received", "%s, signature verified, attempt %d", subject, attempt)
		return
	case attempt < attempts:
		d.tell("failed", "%s, attempt %d: it will be retried, and only its own document waits", subject, attempt)
	default:
		d.tell("failed", "%s, attempt %d: that was the last", subject, attempt)
	}
	http.Error(writer, "the demo's partner is having trouble", http.StatusInternalServerError)
}

// printable keeps an event's text from steering the terminal.
func printable(value string) string {
	quoted := strconv.Quote(value)
	return quoted[1 : len(quoted)-1]
}
