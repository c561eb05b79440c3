package fanout

import "testing"

func TestOnlyThePartnerASlashAndTheDocumentAreTheRightKey(t *testing.T) {
	for key, want := range map[string]bool{
		"acme/a/1": true, "": false, "acme": false, "acme/": false, "acme:a/1": false, "acme/a/12": false, "acmf/a/1": false, "a/1": false,
	} {
		if got := keyed([]byte(key), "acme", "a/1"); got != want {
			t.Errorf("%q: got %t", key, got)
		}
	}
}
