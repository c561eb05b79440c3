package harness

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/stack"
)

// OperatorKey is every installation's first key.
const OperatorKey = "the-operator-key-of-the-tests"

// Installation is one prefix on Kafka and Redis, with its topics made.
type Installation struct {
	// API is the operator's client of the process started last.
	API
	Prefix, Kafka, Redis, DataDirectory string
	// Environment is given to every command. A later entry overrides an earlier one.
	Environment []string
	// Binary, if it is set, is launched instead of the one built from this tree.
	Binary string
}

// Install uses the package's shared servers. The arguments go to `waybill topics apply`.
func Install(t testing.TB, topicArguments ...string) *Installation {
	t.Helper()
	return InstallOn(t, stack.KafkaAddress(t), stack.RedisAddress(t), topicArguments...)
}

// InstallOn uses the given servers.
func InstallOn(t testing.TB, kafka, redis string, topicArguments ...string) *Installation {
	t.Helper()
	installed := &Installation{API: API{t: t, Key: OperatorKey}, Prefix: stack.Prefix(), Kafka: kafka, Redis: redis, DataDirectory: t.TempDir()}
	installed.Environment = []string{
		"WAYBILL_KAFKA_BROKERS=" + kafka, "WAYBILL_REDIS_URL=redis://" + redis, "WAYBILL_PREFIX=" + installed.Prefix,
		"WAYBILL_LISTEN=127.0.0.1:0", "WAYBILL_DATA_DIR=" + installed.DataDirectory, "WAYBILL_OPERATOR_KEY=" + OperatorKey,
		"WAYBILL_ENCRYPTION_KEY=MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY=",
		"WAYBILL_EGRESS_ALLOW=127.0.0.0/8", "WAYBILL_EGRESS_CA_FILE=" + certificateFile(t),
	}
	if len(topicArguments) == 0 {
		topicArguments = []string{"--partitions", "2"}
	}
	if apply := installed.Launch(append([]string{"topics", "apply"}, topicArguments...)...); apply.Wait() != 0 {
		t.Fatal("topics apply failed")
	}
	return installed
}

// Launch starts a command in the installation's environment.
func (i *Installation) Launch(arguments ...string) *Process {
	i.t.Helper()
	return launch(i.t, cmp.Or(i.Binary, binary), i.Environment, arguments)
}

var listening = regexp.MustCompile(`"msg":"listening","address":"([^"]+)"`)

// Serve starts `waybill serve`, waits until it is ready, and points the API client at it.
func (i *Installation) Serve(arguments ...string) *Process {
	i.t.Helper()
	process := i.Start(arguments...)
	process.AwaitOutput(`"msg":"ready"`)
	return process
}

// Start is Serve without the wait for readiness.
func (i *Installation) Start(arguments ...string) *Process {
	i.t.Helper()
	process := i.Launch(append([]string{"serve"}, arguments...)...)
	process.AwaitOutput(`"msg":"listening"`)
	i.URL = "http://" + listening.FindStringSubmatch(process.Output())[1]
	return process
}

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
	Eventually(a.t, "the status "+status, func() bool {
		shown := a.Must(http.StatusOK, "GET "+endpoint.Path, "")
		return shown.Get("status") == status && shown.Get("status_reason") == reason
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
	Eventually(a.t, fmt.Sprintf("%s to reach %v", series, value), func() bool { return a.Metric(series) >= value })
}
