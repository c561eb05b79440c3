package console

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"html/template"
	"io/fs"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

// The assets include htmx 2.0.11 and uPlot 1.6.32, each as published on npm and with its licence.
//
//go:embed templates assets
var files embed.FS

// assetVersion is in every asset's path, so that browsers may keep them for good.
var assetVersion = sync.OnceValue(func() string {
	digest := sha256.New()
	_ = fs.WalkDir(files, "assets", func(path string, _ fs.DirEntry, _ error) error {
		content, _ := files.ReadFile(path) // A directory has none.
		digest.Write(content)
		return nil
	})
	return hex.EncodeToString(digest.Sum(nil)[:6])
})

func serveAsset(writer http.ResponseWriter, request *http.Request) {
	name := "assets/" + request.PathValue("file")
	if info, err := fs.Stat(files, name); err != nil || info.IsDir() {
		http.NotFound(writer, request)
		return
	}
	// During an upgrade, a page can ask another release for its assets. Those will do, but must not be kept.
	if request.PathValue("version") == assetVersion() {
		writer.Header().Set("Cache-Control", "public, max-age=31536000, immutable")
	}
	http.ServeFileFS(writer, request, files, name)
}

// content is what a page's template gets.
type content[Page any] struct {
	Me   *apitypes.CallerView
	Page Page
}

// frame is what goes around every page.
type frame struct {
	Title, Search string
	Me            *apitypes.CallerView
	Menu          []menuItem
	Notice        *notice
	Charts        bool
	Main          template.HTML
}

type menuItem struct {
	Section, Label string
	Current        bool
}

var (
	consoleMenu = []menuItem{
		{Section: "", Label: "Overview"}, {Section: "dead-letters", Label: "Dead letters"}, {Section: "approvals", Label: "Approvals"},
		{Section: "partners", Label: "Partners"}, {Section: "endpoints", Label: "Endpoints"}, {Section: "keys", Label: "Keys"},
		{Section: "catalog", Label: "Catalog"}, {Section: "profiles", Label: "Profiles"}, {Section: "audit", Label: "Audit log"},
	}
	portalMenu = []menuItem{
		{Section: "endpoints", Label: "Endpoints"}, {Section: "catalog", Label: "Event types"},
		{Section: "verify", Label: "Signatures"}, {Section: "alerts", Label: "Alerts"},
	}
)

func (v *visit) menu() (items []menuItem) {
	all := portalMenu
	if v.operator {
		all = consoleMenu
	}
	section, _, _ := strings.Cut(strings.TrimPrefix(v.request.URL.Path, "/"), "/")
	section = cmp.Or(map[string]string{"new-partner": "partners"}[section], section)
	for _, item := range all {
		item.Current = item.Section == section
		items = append(items, item)
	}
	return items
}

func render[Page any](v *visit, name, title string, page Page) error {
	return renderAs(v, http.StatusOK, name, title, page)
}

// renderAs writes nothing unless the whole page could be made.
func renderAs[Page any](v *visit, status int, name, title string, page Page) error {
	began := time.Now()
	var main, whole bytes.Buffer
	if err := v.templates.ExecuteTemplate(&main, name+".html", content[Page]{v.me, page}); err != nil {
		return err
	}
	// The page's own template has escaped all that is in it.
	around := frame{Title: title, Me: v.me, Menu: v.menu(), Charts: name == "overview", Main: template.HTML(main.String())}
	if name == "search" {
		around.Search = v.query("q")
	}
	// Even an error page shows it, since a secret would be lost otherwise.
	around.Notice = v.takeNotice()
	if err := v.templates.ExecuteTemplate(&whole, "layout.html", around); err != nil {
		return err
	}
	v.Throttle.Charge(v.partnerID(), began)
	v.writer.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.writer.WriteHeader(status)
	_, _ = whole.WriteTo(v.writer) // The visitor has gone.
	return nil
}
