package harness

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

// API calls one process with one key.
type API struct {
	t        testing.TB
	URL, Key string
	Header   http.Header
}

// NewAPI returns a client of any process.
func NewAPI(t testing.TB, url, key string) API { return API{t: t, URL: url, Key: key} }

// As returns the same client with another key.
func (a API) As(key string) API {
	a.Key = key
	return a
}

// Answer is an HTTP response.
type Answer struct {
	Status int
	Header http.Header
	Body   string
}

// String leaves out the header, whose date would make an unchanged answer look new.
func (a Answer) String() string { return fmt.Sprint(a.Status, " ", a.Body) }

// Get returns the value at a dotted path such as "data.0.id": a string as it is, anything else as JSON, and "" if there is none.
func (a Answer) Get(path string) string {
	value := json.RawMessage(a.Body)
	for step := range strings.SplitSeq(path, ".") {
		var members map[string]json.RawMessage
		var items []json.RawMessage
		index, err := strconv.Atoi(step)
		switch {
		case json.Unmarshal(value, &members) == nil:
			value = members[step]
		case err == nil && json.Unmarshal(value, &items) == nil && index < len(items):
			value = items[index]
		default:
			return ""
		}
	}
	var text string
	if len(value) > 0 && value[0] == '"' && json.Unmarshal(value, &text) == nil {
		return text
	}
	return string(value)
}

// Column joins one member of every item of a list.
func Column(answer Answer, list, member string) string {
	var values []string
	for index := 0; answer.Get(fmt.Sprint(list, ".", index)) != ""; index++ {
		values = append(values, answer.Get(fmt.Sprint(list, ".", index, ".", member)))
	}
	return strings.Join(values, " ")
}

// Call takes a request line such as "GET /v1/partners", and a body, which is a format if there are arguments.
// It may be called from any goroutine.
func (a API) Call(line, body string, arguments ...any) Answer {
	a.t.Helper()
	if len(arguments) > 0 {
		body = fmt.Sprintf(body, arguments...)
	}
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(a.t.Context(), method, a.URL+path, strings.NewReader(body))
	if err != nil {
		a.t.Error(err)
		return Answer{}
	}
	if a.Header != nil {
		request.Header = a.Header.Clone()
	}
	if a.Key != "" {
		request.Header.Set("Authorization", "Bearer "+a.Key)
	}
	response, err := (&http.Client{Timeout: Patience}).Do(request)
	if err != nil {
		a.t.Error(err)
		return Answer{}
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		a.t.Error(err)
	}
	return Answer{response.StatusCode, response.Header, string(content)}
}

// Must is Call with a required status.
func (a API) Must(status int, line, body string, arguments ...any) Answer {
	a.t.Helper()
	answer := a.Call(line, body, arguments...)
	if answer.Status != status {
		a.t.Fatalf("%s: got %d, want %d: %.2000s", line, answer.Status, status, answer.Body)
	}
	return answer
}

// Await repeats a request without a body until its answer is as wanted, and returns that answer.
func (a API) Await(line, what string, wanted func(Answer) bool) Answer {
	a.t.Helper()
	return Eventually(a.t, line+" to show "+what, func() (Answer, bool) {
		answer := a.Call(line, "")
		return answer, wanted(answer)
	})
}

// AwaitOK waits for the status 200.
func (a API) AwaitOK(line string) Answer {
	a.t.Helper()
	return a.Await(line, "200", func(answer Answer) bool { return answer.Status == http.StatusOK })
}

// AwaitText waits for a part of the body.
func (a API) AwaitText(line, part string) Answer {
	a.t.Helper()
	return a.Await(line, part, func(answer Answer) bool { return strings.Contains(answer.Body, part) })
}

// AwaitValue waits for a value at a path, as Answer.Get takes it.
func (a API) AwaitValue(line, path, value string) Answer {
	a.t.Helper()
	return a.Await(line, path+" = "+value, func(answer Answer) bool { return answer.Get(path) == value })
}

// Endpoint is a created endpoint.
type Endpoint struct {
	ID, Secret string
	// Path is its place in the API.
	Path string
}

// AddEndpoint subscribes a URL to every type. The partner is made if it is missing, and extra has more members for the body.
func (a API) AddEndpoint(partner, url, extra string) Endpoint {
	a.t.Helper()
	a.Call("POST /v1/partners", `{"id": %q}`, partner)
	if extra != "" {
		extra = ", " + extra
	}
	created := a.Must(http.StatusCreated, "POST /v1/webhook_endpoints", `{"partner_id": %q, "url": %q, "types": ["*"]%s}`, partner, url, extra)
	return Endpoint{ID: created.Get("id"), Secret: created.Get("secret"), Path: "/v1/webhook_endpoints/" + created.Get("id")}
}

// AwaitStatus waits for an endpoint's status and the reason for it.
func (a API) AwaitStatus(endpoint Endpoint, status, reason string) {
	a.t.Helper()
	Eventually(a.t, "the status "+status, func() (Answer, bool) {
		shown := a.Must(http.StatusOK, "GET "+endpoint.Path, "")
		return shown, shown.Get("status") == status && shown.Get("status_reason") == reason
	})
}

// Metric returns the value of one series, or 0.
func (a API) Metric(series string) float64 {
	a.t.Helper()
	for line := range strings.Lines(a.Must(http.StatusOK, "GET /metrics", "").Body) {
		if written, found := strings.CutPrefix(line, series+" "); found {
			value, _ := strconv.ParseFloat(strings.TrimSpace(written), 64)
			return value
		}
	}
	return 0
}

// AwaitMetric waits until a series has at least the value.
func (a API) AwaitMetric(series string, value float64) {
	a.t.Helper()
	Eventually(a.t, fmt.Sprintf("%s to reach %v", series, value), func() (float64, bool) {
		seen := a.Metric(series)
		return seen, seen >= value
	})
}

// AwaitZero waits until a gauge has fallen to nothing.
func (a API) AwaitZero(series string) {
	a.t.Helper()
	Eventually(a.t, series+" to be 0", func() (float64, bool) {
		seen := a.Metric(series)
		return seen, seen == 0
	})
}
