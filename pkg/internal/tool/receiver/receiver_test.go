package receiver

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheCertificateIsKeptAndItsKeyIsPrivate(t *testing.T) {
	directory := filepath.Join(t.TempDir(), "new")
	first, err := KeptCertificate(directory, "laptop.example")
	if err != nil {
		t.Fatal(err)
	}
	if second, err := KeptCertificate(directory, ""); err != nil || !second.Leaf.Equal(first.Leaf) || first.Leaf.IsCA {
		t.Errorf("the second start has another certificate, or it is an authority: %v", err)
	}
	for _, host := range []string{"localhost", "127.0.0.1", "::1", "laptop.example"} {
		if err := first.Leaf.VerifyHostname(host); err != nil {
			t.Error(err)
		}
	}
	if info, err := os.Stat(filepath.Join(directory, keyFile)); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the key is %v, %v", info, err)
	}
}

func TestTheInspectorMakesTheTroubleThatItIsToldTo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for want, trouble := range map[string]Trouble{
			"200/ 200/ 200/ in 0s":   {},
			"429/7 429/7 200/ in 0s": {First: 2, Status: 429, RetryAfter: 7},
			"500/ 500/ 500/ in 1m0s": {Rate: 1, Status: 500, Delay: 20 * time.Second},
		} {
			inspector, got, started := &Inspector{Trouble: trouble, Report: func(Sighting) {}}, "", time.Now()
			for range 3 {
				answer := httptest.NewRecorder()
				inspector.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/", nil))
				got += fmt.Sprintf("%d/%s ", answer.Code, answer.Header().Get("Retry-After"))
			}
			got += fmt.Sprint("in ", time.Since(started))
			if got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		}
	})
}

func TestASightingHasNoCredentialsAndNoEndlessBody(t *testing.T) {
	var seen Sighting
	request := httptest.NewRequest(http.MethodPost, "/hook?token=hunter2", strings.NewReader(strings.Repeat("a", maxBodyBytes+1)))
	request.Header.Set("Authorization", "Bearer hunter2")
	(&Inspector{Report: func(reported Sighting) { seen = reported }}).ServeHTTP(httptest.NewRecorder(), request)
	if seen.Path != "/hook" || seen.Status != http.StatusRequestEntityTooLarge || strings.Contains(fmt.Sprint(seen), "hunter2") {
		t.Errorf("got %+v", seen)
	}
}
