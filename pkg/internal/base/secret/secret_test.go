package secret_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

type holder struct{ Key secret.Text }

func TestASecretShowsInNoFormat(t *testing.T) {
	var output bytes.Buffer
	value := holder{"hunter2-hunter2"}
	fmt.Fprintf(&output, "%v %+v %#v %s %q", value, value, value, value.Key, value.Key)
	if err := json.NewEncoder(&output).Encode(value); err != nil {
		t.Fatal(err)
	}
	zap.New(zapcore.NewCore(zapcore.NewJSONEncoder(zap.NewProductionEncoderConfig()), zapcore.AddSync(&output), zap.InfoLevel)).
		Info("", zap.Any("holder", value), zap.Any("key", value.Key))
	if shown := output.String() + value.Key.Hint(); strings.Contains(shown, "ter2") || strings.Count(shown, "[secret]") != 8 {
		t.Error(shown)
	}
}

func TestASealedValueOpensOnlyWithItsKeyAndOwner(t *testing.T) {
	keyring := func(list secret.Text) secret.Keyring {
		parsed, err := secret.ParseKeyring(list)
		if err != nil {
			t.Fatal(err)
		}
		return parsed
	}
	older, newer := secret.Generate(""), secret.Generate("")
	sealed, err := secret.Seal(keyring(older), "a", holder{"hunter2"})
	var opened holder
	if err != nil || bytes.Contains(sealed, []byte("hunter2")) || secret.Open(keyring(newer+", "+older), "a", sealed, &opened) != nil || opened.Key != "hunter2" {
		t.Fatal("the way there and back failed", err)
	}
	if secret.Open(keyring(newer), "a", sealed, &opened) == nil || secret.Open(keyring(older), "b", sealed, &opened) == nil {
		t.Error("it opened for another key or owner")
	}
	if _, err := secret.ParseKeyring(older + ",c2hvcnQ="); err == nil || strings.Contains(err.Error(), "c2hv") {
		t.Error(err)
	}
}
