//go:build full

package browser

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

var screenshots = flag.String("screenshots", "", "A directory for pictures of every page: light, dark and at a phone's width.")

// flaws lists what is wrong with a page for someone on a phone, or with a screen reader.
const flaws = `[
	document.documentElement.scrollWidth > document.documentElement.clientWidth && "it scrolls sideways",
	document.querySelectorAll("h1").length !== 1 && "it has not one h1",
	...[...document.querySelectorAll("input:not([type=hidden]), select, textarea")].map((field) => !field.labels.length && field.name + " has no label"),
	...[...document.querySelectorAll("a, button")].map((control) => !control.textContent.trim() && control.outerHTML + " has no name"),
	...[...document.querySelectorAll("[id]")].map((each) => document.getElementById(each.id) !== each && "the id " + each.id + " is used twice"),
].filter(Boolean).join("; ") || "none"`

func TestEveryPageFitsAPhoneAndLabelsItsFields(t *testing.T) {
	link, api := startDemo(t)
	endpointOf := func(partner string) string {
		return api.Must(200, "GET /v1/webhook_endpoints?partner_id="+partner, "").Get("data.0.id")
	}
	endpoint, stuck := "/endpoints/"+endpointOf("acme"), "/endpoints/"+endpointOf("harbor")
	failed := api.Must(200, "GET /v1/dead_letters", "").Get("data.0.delivery_id")
	holder := api.Must(200, "GET /v1/events/PO-7731-RELEASED?partner_id=harbor", "").Get("deliveries.0.id")
	replay := api.Must(202, "POST /v1/dead_letters/replay?reason=expired", "").Get("id")
	api.Must(202, "POST /v1/events", `{"id": "SO-1001", "type": "order.paid", "partner_id": "harbor", "data": {}}`)

	page := launch(t)
	inspect := func(area string, paths ...string) {
		for _, path := range paths {
			page.open(api.URL + area + path)
			page.inspect(area + path)
		}
	}
	inspect("/portal", "/sign-in")
	page.open(link)
	inspect("/console", "/", "/search?q=SO-1001", "/search?q=nothing", "/documents?partner=harbor&id=PO-7731", "/events?partner=acme&id=SO-1003-SHIPPED",
		"/events?partner=harbor&id=SO-1001", "/dead-letters", "/dead-letters/log", "/dead-letters/log?reason=invalid_event", "/dead-letters/replay", "/replays/"+replay,
		"/approvals", "/endpoints/"+endpointOf("northwind")+"/reject", "/partners", "/new-partner", "/partners/northwind", "/partners/acme/edit", "/partners/acme/delete",
		"/endpoints", stuck, stuck+"/deliveries/"+holder, stuck+"/deliveries/"+holder+"/give-up", "/keys", "/keys/new",
		"/catalog", "/catalog/inventory.adjusted/edit", "/profiles", "/profiles/new", "/audit")
	page.open(api.Must(201, "POST /v1/partners/acme/portal_links", "").Get("url"))
	inspect("/portal", "/endpoints", endpoint, endpoint+"/edit", endpoint+"/test", endpoint+"/replay", endpoint+"/delete", endpoint+"/deliveries/"+failed,
		"/catalog", "/verify", "/alerts", "/endpoints/new")
	page.press("Add endpoint")
	page.inspect("/portal/error")
	inspect("/portal", endpoint+"/rotate")
	page.press("Rotate secret")
	page.inspect("/portal/secret")
}

var (
	madeUpID  = regexp.MustCompile(`_[0-9A-Z]{26}`)
	notInName = regexp.MustCompile(`[^a-zA-Z0-9]+`)
)

func (b *browser) inspect(path string) {
	b.t.Helper()
	for _, look := range []struct {
		name, scheme string
		width        int64
	}{{"light", "light", 1280}, {"dark", "dark", 1280}, {"phone", "light", 360}} {
		if *screenshots == "" && look.name != "phone" {
			continue
		}
		b.do(chromedp.EmulateViewport(look.width, 640), chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
			_, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: look.scheme}},
			})
			return err
		}))
		b.await("the charts to fit", `[...document.querySelectorAll(".uplot")].every((plot) => plot.offsetWidth === plot.previousSibling.clientWidth)`)
		if found := b.read(flaws); found != "none" {
			b.t.Errorf("%s, %s: %s", path, look.name, found)
		}
		if *screenshots == "" {
			continue
		}
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		if err == nil {
			name := notInName.ReplaceAllString(madeUpID.ReplaceAllString(path[1:], ""), "-")
			err = os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s.%s.png", name, look.name)), picture, 0o600)
		}
		if err != nil {
			b.t.Fatal(err)
		}
	}
}
