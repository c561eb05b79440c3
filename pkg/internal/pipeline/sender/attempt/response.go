package attempt

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	excerptBytes = 1024
	// leastSecretBytes keeps a query such as ?v=1 from blanking every 1 in a response.
	leastSecretBytes = 3
)

func (e *exchange) read(response egress.Response, result *Result) {
	result.Kind, result.Status = core.Answered, response.Status
	if len(response.Body) > 0 {
		result.Response = text.Excerpt(e.redact(string(response.Body)), excerptBytes)
	}
	if e.target.Rules.Succeeds(response.Status) {
		return
	}
	result.RetryAfter, result.Error = retryAfter(response.Header.Get("Retry-After"), time.Now()), response.Advice
	if response.Status/100 == 3 {
		result.Error = e.explainRedirect(response)
	}
}

func (e *exchange) explainRedirect(response egress.Response) string {
	what := "a redirect"
	if location, err := url.Parse(response.Header.Get("Location")); err == nil && location.String() != "" {
		location.User, location.RawQuery, location.Fragment = nil, "", ""
		what += " to " + text.Excerpt(e.redact(location.String()), 256)
	}
	// The others say that the request belongs elsewhere, so taking them for success would lose events.
	if response.Status == http.StatusFound || response.Status == http.StatusSeeOther {
		return fmt.Sprintf("%s, which is never followed. If the receiver has done its work by then, an operator can set success_statuses: [%d] in the endpoint's policy", what, response.Status)
	}
	return what + ", which is never followed. If the receiver has moved, change the endpoint's URL"
}

// redact removes what a receiver may have echoed: error pages often quote the URL or the headers.
// It returns only the first excerptBytes, and searches no further than a secret that begins in those can reach.
func (e *exchange) redact(foreign string) string {
	shown := min(len(foreign), excerptBytes)
	for shown < len(foreign) && shown > excerptBytes-utf8.UTFMax && !utf8.RuneStart(foreign[shown]) {
		shown--
	}
	var hidden [excerptBytes]bool
	var found map[string]bool
	hide := func(value string) {
		if len(value) < leastSecretBytes || found[value] {
			return
		}
		searched := foreign[:min(len(foreign), shown+len(value)-1)]
		for position := 0; position < shown; {
			offset := strings.Index(searched[position:], value)
			if offset < 0 {
				return
			}
			if found == nil {
				found = map[string]bool{}
			}
			found[value] = true
			position += offset
			for end := position + len(value); position < min(end, shown); position++ {
				hidden[position] = true
			}
		}
	}
	for parameter := range strings.SplitSeq(e.request.URL.RawQuery, "&") {
		value := parameter[strings.IndexByte(parameter, '=')+1:]
		hide(value)
		hide(egress.EscapeQuery(value))
		if unescaped, err := url.QueryUnescape(value); err == nil && unescaped != value {
			hide(unescaped)
		}
	}
	for name, values := range e.request.Header {
		if strings.EqualFold(name, "Authorization") {
			_, credentials, _ := strings.Cut(values[0], " ")
			hide(credentials)
		}
	}
	for _, basic := range [...]*registry.Basic{e.basic, e.target.Auth.Basic} {
		if basic != nil {
			hide(basic.Password.Reveal())
		}
	}
	for _, value := range e.target.Headers {
		hide(value.Reveal())
	}
	for _, signing := range e.target.Secrets {
		hide(signing.Value.Reveal())
	}
	if found == nil {
		return foreign[:shown]
	}
	var redacted strings.Builder
	for position := range shown {
		if !hidden[position] {
			redacted.WriteByte(foreign[position])
		} else if position == 0 || !hidden[position-1] {
			redacted.WriteString("[secret]")
		}
	}
	return redacted.String()
}

// Summary says in one line how a failed attempt went.
func (r *Result) Summary() string {
	switch {
	case r.Kind != core.Answered:
		return r.Error
	case r.Error != "":
		return fmt.Sprintf("HTTP %d: %s", r.Status, r.Error)
	}
	return egress.StatusText(r.Status)
}
