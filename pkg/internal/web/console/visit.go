package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

const formTimeout = 30 * time.Second

// visit is one request for a page.
type visit struct {
	*area
	writer  http.ResponseWriter
	request *http.Request
	// ctx carries the grant once the sign-in has been found, and me is set once the API has accepted it.
	ctx context.Context
	me  *apitypes.CallerView
}

func (a *area) visit(writer http.ResponseWriter, request *http.Request) *visit {
	return &visit{area: a, writer: writer, request: request, ctx: request.Context()}
}

// partnerID is empty for an operator, and before the sign-in is accepted.
func (v *visit) partnerID() string {
	if v.me == nil {
		return ""
	}
	return string(v.me.PartnerID)
}

func (v *visit) readForm(limit int64) error {
	if v.request.Method != http.MethodPost {
		return nil
	}
	control := http.NewResponseController(v.writer)
	_ = control.SetReadDeadline(time.Now().Add(formTimeout))
	v.request.Body = http.MaxBytesReader(v.writer, v.request.Body, limit)
	if v.request.ParseForm() != nil {
		return refuse(http.StatusBadRequest, "The form is malformed, or larger than %d KiB.", limit>>10)
	}
	// A deadline left standing would cancel the request while it waits for the API.
	_ = control.SetReadDeadline(time.Time{})
	return nil
}

func (v *visit) path(name string) string { return v.request.PathValue(name) }

func (v *visit) query(name string) string { return strings.TrimSpace(v.request.URL.Query().Get(name)) }

func (v *visit) posted(name string) string { return strings.TrimSpace(v.request.PostForm.Get(name)) }

// polling says whether htmx is refreshing a part of a page.
func (v *visit) polling() bool { return v.request.Header.Get("HX-Request") != "" }

func (v *visit) redirect(location string) error {
	v.writer.Header().Set("Location", location)
	v.writer.WriteHeader(http.StatusSeeOther)
	return nil
}

// within returns location if it is a page of this area, and the area's first page otherwise.
func (a *area) within(location string) string {
	parsed, err := url.Parse(location)
	if err != nil || !strings.HasPrefix(parsed.EscapedPath(), a.base+"/") {
		return a.base + "/"
	}
	return parsed.RequestURI()
}

// back is the page that a button was on.
func (v *visit) back() string { return v.within(v.request.Referer()) }

// refusal is an error that may be shown. Most are the API's.
type refusal struct {
	status    int
	Message   string
	RequestID string
}

func (r *refusal) Error() string { return r.Message }

func refuse(status int, format string, arguments ...any) *refusal {
	return &refusal{status: status, Message: fmt.Sprintf(format, arguments...)}
}

func hasStatus(err error, status int) bool {
	refused, ok := errors.AsType[*refusal](err)
	return ok && refused.status == status
}

// correctable returns the refusal if the same form is worth sending again, changed or later. What was typed is then kept.
func correctable(err error) *refusal {
	if refused, ok := errors.AsType[*refusal](err); ok {
		switch refused.status {
		case http.StatusBadRequest, http.StatusConflict, http.StatusRequestEntityTooLarge, http.StatusTooManyRequests, http.StatusServiceUnavailable:
			return refused
		}
	}
	return nil
}

type errorPage struct {
	Title, Message, RequestID string
}

var errorTitles = map[int]string{
	http.StatusForbidden: "Not allowed", http.StatusNotFound: "Not found", http.StatusGone: "This link has expired",
	http.StatusTooManyRequests: "Too many requests", http.StatusServiceUnavailable: "Not available just now",
}

func (v *visit) fail(err error) {
	refused, ok := errors.AsType[*refusal](err)
	if !ok {
		// The cause names our servers, so it stays in the log. A visitor who has hung up is no failure of ours.
		if !errors.Is(err, context.Canceled) {
			v.Logger.Warn("a page failed", zap.Error(err))
		}
		refused = refuse(http.StatusServiceUnavailable, "The page could not be made. Try again in a moment.")
	}
	if refused.status == http.StatusUnauthorized {
		v.askToSignIn()
		return
	}
	page := errorPage{errorTitles[refused.status], sentence(refused.Message), refused.RequestID}
	if page.Title == "" {
		page.Title = "That did not work"
	}
	if err := renderAs(v, refused.status, "error", page.Title, page); err != nil {
		http.Error(v.writer, page.Message, refused.status)
	}
}
