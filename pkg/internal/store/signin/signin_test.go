package signin

import (
	"errors"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

func TestATokenEndsWithItsLifeOrWhenNewerOnesCrowdItOut(t *testing.T) {
	keyring, err := secret.ParseKeyring(secret.Generate(""))
	if err != nil {
		t.Fatal(err)
	}
	store := Store{Client: stack.Redis(t), Prefix: names.Prefix(stack.Prefix()), Keyring: keyring}
	issue := func(keyID string, life time.Duration) secret.Text {
		token, err := store.Issue(t.Context(), Link, ForKey(keyID, "key"), life)
		if err != nil {
			t.Fatal(err)
		}
		return token
	}
	known := func(kind Kind, token secret.Text) bool {
		_, err := store.Find(t.Context(), kind, token)
		if err != nil && !errors.Is(err, ErrUnknown) {
			t.Fatal(err)
		}
		return err == nil
	}

	// The lasting one keeps their keys in Redis, so the brief one must end by its own time.
	lasting, brief := issue("quiet", time.Hour), issue("quiet", time.Millisecond)
	expect.Eventually(t, "the link to end", func() (string, bool) { return "a valid link", !known(Link, brief) })
	if known(Session, lasting) {
		t.Error("a link passes for a session")
	}

	oldest, second := issue("busy", time.Hour), issue("busy", 2*time.Hour)
	for range maxPerHolder - 1 {
		issue("busy", 3*time.Hour)
	}
	if known(Link, oldest) || !known(Link, second) || !known(Link, lasting) {
		t.Error("the holder's oldest token, and only that, must give way")
	}
}
