package verify_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/verify"
)

const body = `{"total":599.00}`

var schemes = map[string]verify.Scheme{
	"standard": verify.Standard, "fgai": verify.FGAI, "fulfillbot": verify.FulfillBot, "onestock": verify.OneStock,
	"onestock-timestamp": verify.OneStockTimestamp, "fibric": verify.Fibric, "fpt": verify.FPT,
}

func signed(t *testing.T, name string, secret profile.Secret, at time.Time) http.Header {
	compiled, header := profile.BuiltIn()[name], http.Header{}
	key, err := compiled.Key(secret)
	if err != nil {
		t.Fatal(err)
	}
	compiled.SetHeaders(header, &profile.Values{Delivery: &delivery.Delivery{}, Time: at}, []byte(body), []profile.Key{key})
	return header
}

func TestEveryBuiltInProfile(t *testing.T) {
	now, secret, other := time.Now(), profile.NewSecret("", false), profile.NewSecret("", false)
	for name := range profile.BuiltIn() {
		verifier, err := verify.New(schemes[name], profile.NewSecret("", false).Value.Reveal(), secret.Value.Reveal())
		if err != nil {
			t.Fatal(name, err)
		}
		stale, changed := verify.ErrStale, verify.ErrMismatch
		switch name {
		case "fgai":
			stale = nil
		case "onestock-timestamp":
			changed = nil
		}
		for what, each := range map[string]struct {
			header http.Header
			body   string
			want   error
		}{
			"a good request":    {signed(t, name, secret, now.Add(-4*time.Minute)), body, nil},
			"another secret":    {signed(t, name, other, now), body, verify.ErrMismatch},
			"a changed body":    {signed(t, name, secret, now), `{"total":599.0}`, changed},
			"an old request":    {signed(t, name, secret, now.Add(-6*time.Minute)), body, stale},
			"one from tomorrow": {signed(t, name, secret, now.Add(24*time.Hour)), body, stale},
			"no headers":        {http.Header{}, body, verify.ErrUnsigned},
		} {
			if err := verifier.VerifyAt(each.header, []byte(each.body), now); !errors.Is(err, each.want) {
				t.Errorf("%s, %s: got %v, want %v", name, what, err, each.want)
			}
		}
	}
}

func TestAPublicKeyVerifiesButCannotSign(t *testing.T) {
	private := profile.NewSecret("", true)
	verifier, err := verify.New(verify.Standard, private.PublicKey())
	if err != nil {
		t.Fatal(err)
	}
	header := signed(t, "standard", private, time.Now())
	if err := verifier.Verify(header, []byte(body)); err != nil || !strings.HasPrefix(header.Get("Webhook-Signature"), "v1a,") {
		t.Error(err, header)
	}
	forged := profile.NewSecret(secret.Text(strings.Replace(private.PublicKey(), "whpk_", "whsec_", 1)), false)
	if err := verifier.Verify(signed(t, "standard", forged, time.Now()), []byte(body)); !errors.Is(err, verify.ErrMismatch) {
		t.Errorf("an HMAC keyed with the public key: %v", err)
	}
}

func TestNewRefusesWhatCouldNeverVerify(t *testing.T) {
	for _, secrets := range [][]string{nil, {""}, {"whsec_"}, {"whsec_not base64"}, {"whpk_c2hvcnQ="}} {
		if _, err := verify.New(verify.Standard, secrets...); err == nil || strings.Contains(err.Error(), "not base64") {
			t.Errorf("%q: %v", secrets, err)
		}
	}
}

func TestMiddleware(t *testing.T) {
	secret := profile.NewSecret("any text", false)
	verifier, _ := verify.New(verify.FPT, secret.Value.Reveal())
	verifier.MaxBodyBytes = 64
	echo := verifier.Middleware(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) { _, _ = io.Copy(writer, request.Body) }))
	for sent, status := range map[string]int{body: 200, body + " ": 401, strings.Repeat("x", 65): 413} {
		request, response := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(sent)), httptest.NewRecorder()
		request.Header = signed(t, "fpt", secret, time.Now())
		echo.ServeHTTP(response, request)
		if response.Code != status || (response.Body.String() == sent) != (status == 200) {
			t.Errorf("%q: %d %s", sent, response.Code, response.Body)
		}
	}
}
