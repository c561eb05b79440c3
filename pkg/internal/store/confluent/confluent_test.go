package confluent

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

func connectTo(t *testing.T, url string) *Registry {
	registry, err := New(Access{URL: secret.Text(strings.Replace(url, "//", "//user:hunter2@", 1))}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return registry
}

// seed registers a record whose fields are of the types that it refers to.
func seed(fake *srfake.Registry, id int, name string, uses ...string) {
	var fields []string
	var references []sr.SchemaReference
	for _, used := range uses {
		fields = append(fields, fmt.Sprintf(`{"name":%q,"type":%[1]q}`, used))
		references = append(references, sr.SchemaReference{Name: used, Subject: used, Version: 1})
	}
	fake.SeedSchema(name, 1, id, sr.Schema{References: references,
		Schema: fmt.Sprintf(`{"type":"record","name":%q,"namespace":"shop","fields":[%s]}`, name, strings.Join(fields, ","))})
}

func TestReferencesAreFollowedAndTheResultOutlivesTheRegistry(t *testing.T) {
	fake := srfake.New()
	seed(fake, 1, "Money")
	seed(fake, 2, "Line", "Money")
	seed(fake, 3, "Order", "Line", "Money")
	registry := connectTo(t, fake.URL())
	for range 2 {
		writer, err := registry.Writer(t.Context(), ID{Number: 3})
		if err != nil || writer.Refusal != nil {
			t.Fatal(err, writer.Refusal)
		}
		if got, err := writer.Avro.JSON(nil); string(got) != `{"Line":{"Money":{}},"Money":{}}` {
			t.Errorf("got %s, %v", got, err)
		}
		fake.Close()
	}
	if _, err := registry.Writer(t.Context(), ID{Number: 2}); err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a schema that is not cached gave %v", err)
	}
}

func TestWhatTheRegistryRulesOutIsARefusal(t *testing.T) {
	fake := srfake.New()
	defer fake.Close()
	fake.SeedSchema("proto", 1, 1, sr.Schema{Schema: `message {`, Type: sr.TypeProtobuf})
	fake.SeedSchema("broken", 1, 2, sr.Schema{Schema: `{"type":"Nowhere"}`})
	seed(fake, 100, "R0")
	for link := 1; link <= maxReferences+1; link++ {
		seed(fake, 100+link, fmt.Sprint("R", link), fmt.Sprint("R", link-1))
	}
	registry := connectTo(t, fake.URL())
	for id, want := range map[uint32]string{
		1: "not a valid .proto file", 2: "is not defined", 3: "does not know it", math.MaxUint32: "does not know it", 101 + maxReferences: "more than 100 references",
	} {
		if writer, err := registry.Writer(t.Context(), ID{Number: id}); err != nil || writer.Refusal == nil || !strings.Contains(writer.Refusal.Error(), want) {
			t.Errorf("id %d: got %v, %v; want %q", id, writer.Refusal, err, want)
		}
	}
	seed(fake, 3, "Late")
	if writer, err := registry.Writer(t.Context(), ID{Number: 3}); err != nil || writer.Avro == nil {
		t.Errorf("an id that was registered later gave %v, %v", writer.Refusal, err)
	}
}

func TestAnyOtherAnswerMakesRecordsWait(t *testing.T) {
	for _, answer := range []struct {
		status int
		body   string
	}{
		{404, "<html>no route for user:hunter2</html>"}, {404, `{"error_code":404,"message":"HTTP 404 Not Found"}`},
		{401, `{"error_code":40101}`}, {500, `{"error_code":50001}`}, {200, "<html>log in</html>"}, {200, "{}"},
		{200, `{"schema":"\"int\""` + strings.Repeat(" ", maxAnswerBytes) + `}`},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, _ *http.Request) {
			writer.WriteHeader(answer.status)
			_, _ = io.WriteString(writer, answer.body) // The client hangs up on the long one.
		}))
		if writer, err := connectTo(t, server.URL).Writer(t.Context(), ID{Number: 1}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%d %.60s: got %v, %v", answer.status, answer.body, writer, err)
		}
		server.Close()
	}
}

func TestAnInstanceThatIsBehindIsAskedAgain(t *testing.T) {
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, _ *http.Request) {
		if requests.Add(1) == 2 {
			fmt.Fprint(writer, `{"schema":"\"int\""}`)
		} else {
			http.Error(writer, `{"error_code":40403}`, http.StatusNotFound)
		}
	}))
	defer server.Close()
	registry := connectTo(t, server.URL)
	if writer, err := registry.Writer(t.Context(), ID{Number: 1}); err != nil || writer.Avro == nil {
		t.Errorf("got %v, %v", writer.Refusal, err)
	}
	if writer, err := registry.Writer(t.Context(), ID{Number: 2}); err != nil || writer.Refusal == nil || requests.Load() != 3 {
		t.Errorf("the next unknown id gave %v, %v, after %d requests in all", writer.Refusal, err, requests.Load())
	}
}

func TestAnEmptyAnswerForAReferenceMakesRecordsWait(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if request.URL.Path == "/schemas/ids/1" {
			fmt.Fprint(writer, `{"schema":"\"Money\"","references":[{"name":"Money","subject":"Money","version":1}]}`)
		} else {
			fmt.Fprint(writer, "{}")
		}
	}))
	defer server.Close()
	if writer, err := connectTo(t, server.URL).Writer(t.Context(), ID{Number: 1}); err == nil {
		t.Errorf("got the verdict %v", writer.Refusal)
	}
}

func TestAllWhoMeetANewSchemaWaitForAnInstanceThatIsBehind(t *testing.T) {
	const partitions = 4
	var requests atomic.Int32
	var asking sync.WaitGroup
	allAsked := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, _ *http.Request) {
		switch number := requests.Add(1); {
		case number > partitions:
			fmt.Fprint(writer, `{"schema":"\"int\""}`)
			return
		case number == partitions:
			close(allAsked)
		}
		<-allAsked
		http.Error(writer, `{"error_code":40403}`, http.StatusNotFound)
	}))
	defer server.Close()
	registry := connectTo(t, server.URL)
	for range partitions {
		asking.Go(func() {
			if writer, err := registry.Writer(t.Context(), ID{Number: 1}); err != nil || writer.Avro == nil {
				t.Errorf("got %v, %v", writer.Refusal, err)
			}
		})
	}
	asking.Wait()
}

func TestAGUIDIsUnknownToARegistryThatHasNoneButNotToAWrongURL(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		code := 404
		if strings.HasPrefix(request.URL.Path, "/schemas/ids/") {
			code = 40403
		}
		http.Error(writer, fmt.Sprintf(`{"error_code":%d}`, code), http.StatusNotFound)
	}))
	defer server.Close()
	for path, refused := range map[string]bool{"": true, "/wrong": false} {
		if writer, err := connectTo(t, server.URL+path).Writer(t.Context(), ID{GUID: [16]byte{1}}); (writer.Refusal != nil) != refused || (err == nil) != refused {
			t.Errorf("%q: got %v, %v", path, writer.Refusal, err)
		}
	}
}
