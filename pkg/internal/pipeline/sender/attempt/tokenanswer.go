package attempt

import (
	"bytes"
	"io"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
)

// tokenAnswer rewrites a token URL's answer as a form with only what is needed. The oauth2 package
// goes by the Content-Type, which is often wrong, and gives up at any member of an unexpected type.
func tokenAnswer(response egress.Response) *http.Response {
	fields, plain := tokenFields(response.Body), url.Values{}
	for _, name := range []string{"access_token", "error"} {
		plain.Set(name, fields.Get(name))
	}
	if seconds, err := strconv.ParseFloat(fields.Get("expires_in"), 64); err == nil && seconds > 0 {
		plain.Set("expires_in", strconv.Itoa(int(min(math.Ceil(seconds), math.MaxInt32))))
	}
	return &http.Response{
		StatusCode: response.Status, Header: http.Header{"Content-Type": {"application/x-www-form-urlencoded"}},
		Body: io.NopCloser(strings.NewReader(plain.Encode())),
	}
}

// tokenFields reads JSON or a form, whichever the body is. It returns nothing for anything else.
func tokenFields(body []byte) url.Values {
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff")))
	if !bytes.HasPrefix(body, []byte("{")) {
		form, _ := url.ParseQuery(string(body)) // It returns the fields that it could read.
		return form
	}
	var answer struct {
		AccessToken string         `json:"access_token"`
		ExpiresIn   jsontext.Value `json:"expires_in"`
		Error       jsontext.Value `json:"error"`
	}
	if json.Unmarshal(body, &answer, json.MatchCaseInsensitiveNames(true), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)) != nil {
		return nil
	}
	fields := url.Values{"access_token": {answer.AccessToken}, "expires_in": {strings.Trim(string(answer.ExpiresIn), `"`)}}
	// Some say "error": false beside a good token.
	if answer.Error.Kind() == '"' {
		fields.Set("error", strings.Trim(string(answer.Error), `"`))
	}
	return fields
}
