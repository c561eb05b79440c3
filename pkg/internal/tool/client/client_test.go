package client

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
)

type scripted struct {
	status int
	body   string
}

func TestABatchIsRepeatedOnlyWhileThatCanHelp(t *testing.T) {
	for want, script := range map[string][]scripted{
		"<nil>":                       {{429, ""}, {503, ""}, {202, `{"ids":["1"]}`}},
		`400 Bad Request: id: \n bad`: {{400, `{"error":{"message":"id: \n bad"}}`}},
		"302 Found":                   {{302, ""}},
		"is not Waybill's":            {{200, "<html>"}},
	} {
		var requests atomic.Int32
		server := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
			if body, _ := io.ReadAll(request.Body); string(body) != `{"events":[{"id":"1"}]}` || request.Header.Get("Authorization") != "Bearer key" {
				t.Errorf("the request has %s and %v", body, request.Header)
			}
			answer := script[min(int(requests.Add(1)), len(script))-1]
			writer.Header().Set("Location", "/elsewhere")
			writer.WriteHeader(answer.status)
			fmt.Fprint(writer, answer.body)
		}))
		err := Client{URL: server.URL, Key: "key"}.PublishEvents(t.Context(), [][]byte{[]byte(`{"id":"1"}`)})
		server.Close()
		if !strings.Contains(fmt.Sprint(err), want) || int(requests.Load()) != len(script) {
			t.Errorf("got %v after %d requests, want %q", err, requests.Load(), want)
		}
	}
}
