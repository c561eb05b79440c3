// Package console serves the operators' console and the partners' portal. It decides nothing
// itself: every page calls the API in the process, as the key that its visitor signed in with.
package console

import (
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/store/signin"
	"github.com/waybill-hq/waybill/pkg/internal/web/throttle"
)

const (
	// maxFormBytes leaves room for the API's largest body, percent-encoded.
	maxFormBytes = 1 << 20

	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

// Console is what the pages stand on.
type Console struct {
	API     http.Handler
	SignIns signin.Store
	// PublicURL decides whether cookies are Secure. Its path, if it has one, starts every link.
	PublicURL string
	Logger    *zap.Logger
	// Throttle is the API's, so that a partner's pages and its calls share one busy time.
	Throttle *throttle.Throttle
}

// area is the console or the portal. Each has a cookie of its own, so one browser can be in both.
type area struct {
	Console
	operator bool
	// root is the public URL's path, and base is that with the area's.
	root, base string
	secure     bool
	templates  *template.Template
	mux        *http.ServeMux
}

// Handler serves the pages, and hands every other request to the API.
func (c Console) Handler() http.Handler {
	public, err := url.Parse(c.PublicURL)
	if err != nil {
		// Only the default, which is made from the listen address, has not been checked.
		public = &url.URL{}
	}
	root := strings.TrimRight(public.EscapedPath(), "/")
	origins := http.NewCrossOriginProtection()
	// A proxy may have replaced the Host header. Without a host in the URL, there is nothing to add.
	_ = origins.AddTrustedOrigin(public.Scheme + "://" + public.Host)

	areas := map[string]http.Handler{}
	for _, path := range []string{signin.ConsoleArea, signin.PortalArea} {
		each := &area{Console: c, operator: path == signin.ConsoleArea, root: root, base: root + path, secure: public.Scheme == "https"}
		each.templates, each.mux = each.parseTemplates(), http.NewServeMux()
		each.addRoutes()
		// A proxy may or may not take the public URL's path off.
		areas[path], areas[public.Path+path] = each.guard(origins, path), each.guard(origins, public.Path+path)
	}
	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if request.ContentLength != 0 {
			// The server reads the body of a refused request itself, and would wait for it without end.
			_ = http.NewResponseController(writer).SetReadDeadline(time.Now().Add(formTimeout))
		}
		for path, handler := range areas {
			if strings.HasPrefix(request.URL.Path+"/", path+"/") {
				handler.ServeHTTP(writer, request)
				return
			}
		}
		if request.URL.Path == "/" && request.Method == http.MethodGet && strings.Contains(request.Header.Get("Accept"), "text/html") {
			c.Throttle.Damp(request, "")
			http.Redirect(writer, request, root+signin.ConsoleArea+"/", http.StatusSeeOther)
			return
		}
		c.API.ServeHTTP(writer, request)
	})
}

// guard stands before everything that an area serves.
func (a *area) guard(origins *http.CrossOriginProtection, path string) http.Handler {
	routes := http.StripPrefix(path, a.mux)
	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		header := writer.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("Cache-Control", "no-store")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cross-Origin-Opener-Policy", "same-origin")
		switch {
		case origins.Check(request) != nil:
			a.Throttle.Damp(request, "")
			a.visit(writer, request).fail(refuse(http.StatusForbidden, "This form came from another site, so it was refused."))
		case request.URL.Path == path:
			a.Throttle.Damp(request, "")
			http.Redirect(writer, request, a.base+"/", http.StatusSeeOther)
		default:
			routes.ServeHTTP(writer, request)
		}
	})
}

// link escapes each segment, so that no id can reach another route.
func (a *area) link(segments ...string) string { return a.base + joinPath(segments) }

func joinPath(segments []string) string {
	var path strings.Builder
	for _, segment := range segments {
		escaped := url.PathEscape(segment)
		if segment == "." || segment == ".." {
			escaped = strings.Repeat("%2E", len(segment))
		}
		fmt.Fprint(&path, "/", escaped)
	}
	return path.String()
}
