package commands

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"

	"github.com/rogpeppe/go-internal/testscript"
)

type worldKey struct{}

// world is what one script has beside the shared servers: its processes, and a partner's receiver.
type world struct {
	program     string
	environment []string
	processes   []*exec.Cmd

	mutex    sync.Mutex
	status   int
	accepted []string
}

func worldOf(script *testscript.TestScript) *world { return script.Value(worldKey{}).(*world) }

// ServeHTTP notes the path and the data of each delivery that it accepts.
func (w *world) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	var body struct{ Data json.RawMessage }
	if json.NewDecoder(request.Body).Decode(&body) != nil {
		return
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	writer.WriteHeader(w.status)
	if w.status == http.StatusOK {
		w.accepted = append(w.accepted, fmt.Sprintf("%s %s", request.URL.Path, body.Data))
	} else {
		fmt.Fprint(writer, "out of\nstock")
	}
}

func (w *world) received() []string {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.accepted
}

// start runs waybill in the background, with its output in a file.
func (w *world) start(script *testscript.TestScript, log string, arguments ...string) {
	output, err := os.Create(script.MkAbs(log))
	script.Check(err)
	defer output.Close()
	process := exec.Command(w.program, arguments...)
	process.Dir, process.Stdout, process.Stderr = filepath.Dir(output.Name()), output, output
	for _, entry := range w.environment {
		name, _, _ := strings.Cut(entry, "=")
		process.Env = append(process.Env, name+"="+script.Getenv(name))
	}
	script.Check(process.Start())
	w.processes = append(w.processes, process)
}

func (w *world) kill() {
	for _, process := range w.processes {
		_ = process.Process.Kill()
		_ = process.Wait()
	}
	w.processes = nil
}

// schemaRegistry knows one schema, with the id 1.
func schemaRegistry() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /schemas/ids/{id}", func(writer http.ResponseWriter, request *http.Request) {
		if request.PathValue("id") != "1" {
			http.Error(writer, `{"error_code": 40403, "message": "Schema not found"}`, http.StatusNotFound)
			return
		}
		fmt.Fprintf(writer, `{"schema": %q}`, `{"type": "record", "name": "Order", "fields": [{"name": "step", "type": "int"}]}`)
	})
	return mux
}

// call returns the body of a success.
func call(script *testscript.TestScript, method, address, body string) string {
	request := httptest.NewRequest(method, address, strings.NewReader(body))
	request.RequestURI = ""
	request.Header.Set("Authorization", "Bearer "+script.Getenv("WAYBILL_API_KEY"))
	response, err := http.DefaultClient.Do(request)
	script.Check(err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode/100 != 2 {
		script.Fatalf("%s %s: %d %s %v", method, address, response.StatusCode, answer, err)
	}
	return string(answer)
}
