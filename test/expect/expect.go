// Package expect has the assertions that the suites share.
// It supports this repository's tests and is not part of Waybill's stable API.
package expect

import (
	"strings"
	"testing"
)

// NoError ends the test at an error. After any other failure here, the test goes on.
func NoError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Equal names the value by what, if it differs.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// Contains wants every part in the text, in any order.
func Contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in %.4000q", part, text)
		}
	}
}

// Lacks wants none of the parts in the text.
func Lacks(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q is in %.4000q", part, text)
		}
	}
}
