package attempt

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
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
	if response.Status/100 == 2 {
		return
	}
	result.RetryAfter = retryAfter(response.Header.Get("Retry-After"), time.Now())
	if response.Status/100 == 3 {
		result.Error = "a redirect, which is never followed"
		if location, err := url.Parse(response.Header.Get("Location")); err == nil && location.String() != "" {
			location.User, location.RawQuery, location.Fragment = nil, "", ""
			result.Error = fmt.Sprintf("a redirect to %s, which is never followed", text.Excerpt(e.redact(location.String()), 256))
		}
	}
}

// retryAfter returns 0 for a header that is missing, malformed or in the past.
func retryAfter(header string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, policy.MaxRetryAfter)
	}
	if date, err := http.ParseTime(header); err == nil {
		return min(max(date.Sub(now), 0), policy.MaxRetryAfter)
	}
	return 0
}

// redact removes what a receiver may have echoed: error pages often quote the URL or the headers.
func (e *exchange) redact(foreign string) string {
	var echoed []string
	hide := func(value string) {
		if len(value) >= leastSecretBytes && strings.Contains(foreign, value) {
			echoed = append(echoed, value)
		}
	}
	for parameter := range strings.SplitSeq(e.request.URL.RawQuery, "&") {
		value := parameter[strings.IndexByte(parameter, '=')+1:]
		hide(value)
		if unescaped, err := url.QueryUnescape(value); err == nil {
			hide(unescaped)
		}
	}
	_, credentials, _ := strings.Cut(e.request.Header.Get("Authorization"), " ")
	hide(credentials)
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
	if len(echoed) == 0 {
		return foreign
	}
	// One pass, longest first. Replacing in turn would find values inside the placeholders, and multiply them.
	slices.SortFunc(echoed, func(first, second string) int { return len(second) - len(first) })
	var pairs []string
	for _, value := range echoed {
		pairs = append(pairs, value, "[secret]")
	}
	return strings.NewReplacer(pairs...).Replace(foreign)
}

// Summary says in one line how a failed attempt went.
func (r *Result) Summary() string {
	switch {
	case r.Kind != core.Answered:
		return r.Error
	case r.Error != "":
		return fmt.Sprintf("HTTP %d: %s", r.Status, r.Error)
	}
	return strings.TrimSpace(fmt.Sprintf("HTTP %d %s", r.Status, http.StatusText(r.Status)))
}
