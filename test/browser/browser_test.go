//go:build full

// Package browser walks the console and the portal in Chromium, which it finds on the PATH.
package browser

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/waybill-hq/waybill/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// browser finds things as a person does: by the words on them.
type browser struct {
	t   *testing.T
	ctx context.Context
}

// launch fails the test on any error or warning in the browser's console, which includes a breach of the CSP.
func launch(t *testing.T) *browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.DisableGPU, chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.WindowSize(1280, 900), chromedp.WSURLReadTimeout(harness.Patience),
		// Nothing but the test's own servers can be reached.
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, cancel := chromedp.NewContext(allocator)
	var listening sync.WaitGroup
	t.Cleanup(func() {
		cancel()
		stop()
		listening.Wait()
	})
	if err := chromedp.Do(ctx); err != nil {
		t.Fatalf("starting Chromium: %v", err)
	}
	messages := chromedp.Console(ctx)
	listening.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.IsException() || message.Type == chromedp.ConsoleError || message.Type == chromedp.ConsoleWarning {
				t.Errorf("the browser's console has %s (%s)", message, message.URL)
			}
		}
	})
	return &browser{t, ctx}
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, harness.Patience)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// read returns "" while a page is being replaced.
func (b *browser) read(script string, arguments ...any) string {
	ctx, cancel := context.WithTimeout(b.ctx, harness.Patience)
	defer cancel()
	result, _ := chromedp.Run(ctx, chromedp.Evaluate[string](fmt.Sprintf(`document.readyState === "complete" ? String(`+script+`) : ""`, arguments...)))
	return result
}

func (b *browser) await(what, script string, arguments ...any) {
	b.t.Helper()
	passed := false
	defer func() {
		if !passed {
			b.t.Logf("%s shows:\n%s", b.read("location.href"), b.read("document.body.innerText"))
		}
	}()
	harness.Eventually(b.t, what, func() (string, bool) {
		seen := b.read(script, arguments...)
		return seen, seen == "true"
	})
	passed = true
}

func (b *browser) open(url string) {
	b.t.Helper()
	b.do(chromedp.Navigate(url))
}

// sees waits for each text, which a live part of the page may still have to bring.
func (b *browser) sees(texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.await(fmt.Sprintf("the text %q", text), `document.body.innerText.includes(%q)`, text)
	}
}

// press reaches a link or a button by keyboard, and waits for the next page.
func (b *browser) press(label string) {
	b.t.Helper()
	b.await("the control "+label, `(() => {
		const control = [...document.querySelectorAll("main a, main button"), ...document.querySelectorAll("a, button")]
			.find((each) => each.checkVisibility() && each.innerText.trim() === %q);
		control?.focus();
		return control !== undefined && document.activeElement === control;
	})()`, label)
	b.enter()
}

func (b *browser) enter() {
	b.t.Helper()
	b.await("the page", `window.left = true`)
	b.do(chromedp.KeyEvent("\r"))
	b.await("the next page", `window.left === undefined`)
}

func (b *browser) focusField(label string) {
	b.t.Helper()
	b.await("the field "+label, `(() => {
		const field = [...document.querySelectorAll("label")].find((each) => each.innerText.trim().split("\n")[0] === %q)?.control;
		field?.focus();
		field?.select?.();
		return Boolean(field) && document.activeElement === field;
	})()`, label)
}

// fill types over what a field has.
func (b *browser) fill(label, value string) {
	b.t.Helper()
	b.focusField(label)
	b.do(chromedp.KeyEvent(value))
}

func (b *browser) tick(label string) {
	b.t.Helper()
	b.focusField(label)
	b.do(chromedp.KeyEvent(" "))
}

func (b *browser) lacks(text string) {
	b.t.Helper()
	if page := b.read("document.documentElement.outerHTML"); page == "" || strings.Contains(page, text) {
		b.t.Errorf("%s has %q, or could not be read", b.read("location.href"), text)
	}
}
