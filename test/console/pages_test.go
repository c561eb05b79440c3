package console

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

const markup = `"'></textarea></title><xss id=1>`

// furnish gives a partner one of everything, with the mark wherever text can go. It returns the
// partner's key, and the pages that no link leads to.
func furnish(t *testing.T, installed *harness.Installation, partner, mark string) (key string, unlinked []string) {
	installed.Must(201, "POST /v1/partners", `{"id": %q, "name": %q, "alerts": {"on_failure": {"contact_emails": ["%[1]s@example.com"]}}}`, partner, mark)
	receiver := harness.ServeTLS(t, func(writer http.ResponseWriter, _ *http.Request) {
		http.Error(writer, mark, http.StatusInternalServerError)
	})
	address := fmt.Sprintf("%s/%s?q=%s", receiver, partner, strings.ReplaceAll(mark, " ", "/"))
	failing := installed.AddEndpoint(partner, address, fmt.Sprintf(`"policy": {"retry_intervals": [], "url_approval": true}, "headers": {"X-Note": %q}, "filter": %q`, mark, fmt.Sprintf("type != %q", mark)))
	stuck := installed.AddEndpoint(partner, address+"2", `"policy": {"retry_intervals": ["1h"]}`)
	key = installed.Must(201, "POST /v1/api_keys", `{"partner_id": %q}`, partner).Get("key")
	installed.As(key).Must(202, "PATCH "+failing.Path, `{"url": %q}`, address+"3")
	data, _ := json.Marshal(map[string]string{mark: mark})
	installed.Produce(harness.Event(partner, mark, mark, strings.NewReplacer(`\u003c`, "<", `\u003e`, ">").Replace(string(data))), harness.Event(partner, "..", "..", "{}"),
		kgo.StringRecord(fmt.Sprintf(`{"id": "invalid", "partner_id": %q, "type": %q, "data": {}}`, partner, mark)))
	installed.Await("GET "+failing.Path+"/deliveries?status=failed", "two failures", func(answer harness.Answer) bool { return answer.Get("data.1") != "" })
	installed.AwaitValue("GET "+stuck.Path+"/deliveries", "data.1.attempt", "1")
	installed.Await("GET /v1/dead_letters?reason=invalid_event&partner_id="+partner, "a letter", func(answer harness.Answer) bool { return answer.Get("data.0") != "" })
	replay := installed.Must(202, "POST "+failing.Path+"/replay?status=succeeded", "").Get("id")
	return key, []string{"/", "/search?q=" + url.QueryEscape(mark), "/replays/" + replay}
}

func under(area string, paths []string) (whole []string) {
	for _, path := range paths {
		whole = append(whole, area+path)
	}
	return whole
}

var inlineCode = regexp.MustCompile(`<script>|<style|\s(style|on[a-z]+|hx-on[^=]*)="`)

func TestOnEveryPage(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--api-rate-limit", "100000")
	installed.Must(201, "POST /v1/event_types", `{"name": "order.changed", "description": %[1]q, "example": {"note": %[1]q}, "schema": {"title": %[1]q}}`, markup)
	installed.Must(201, "POST /v1/profiles", `{"name": "own", "description": %[1]q, "body": {%[1]q: "{data}"}, "headers": {"X-S": %[2]q}, "signature": {"signs": %[3]q}}`,
		markup, markup+"{signatures}", markup+"{body}")
	victimKey, unlinked := furnish(t, installed, "victim", "victims "+markup)
	otherKey, otherUnlinked := furnish(t, installed, "other", "others "+markup)
	operator, victim, other := signedIn(t, installed.URL, harness.OperatorKey), signedIn(t, installed.URL, victimKey), signedIn(t, installed.URL, otherKey)
	consolePages, consolePosts := operator.crawl(under("/console", unlinked)...)
	portalPages, portalPosts := victim.crawl(under("/portal", unlinked)...)
	audit := installed.Must(200, "GET /v1/audit_log?limit=100", "").Body

	t.Run("markup is text, and no code is inline or from elsewhere", func(t *testing.T) {
		for _, crawled := range []struct {
			pages map[string]page
			least int
		}{{consolePages, 40}, {portalPages, 15}} {
			marked := 0
			for path, shown := range crawled.pages {
				expect.Equal(t, path, shown.Status, 200)
				if policy := shown.Header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
					t.Errorf("%s has the policy %q", path, policy)
				}
				if strings.Contains(path, "/assets/") {
					continue
				}
				shown.lacks(t, "<xss", "ZgotmplZ", "<no value>", "%!", victimKey)
				expect.Equal(t, path+" has inline code", inlineCode.FindString(shown.Body), "")
				expect.Equal(t, path+" may be kept", shown.Header.Get("Cache-Control"), "no-store")
				if _, main, _ := strings.Cut(shown.Body, "<main"); strings.Contains(main, "&lt;xss") {
					marked++
				}
			}
			if marked < crawled.least {
				t.Errorf("only %d of %d pages show the markup", marked, len(crawled.pages))
			}
		}
	})

	t.Run("a partner sees and changes only what is theirs", func(t *testing.T) {
		other.t = t
		own, _ := other.crawl(under("/portal", otherUnlinked)...)
		for _, shown := range own {
			shown.lacks(t, "victim")
		}
		ownsNothing := func(path string) bool {
			_, shared := own[path]
			return shared || strings.HasSuffix(path, "/sign-out")
		}
		tried := 0
		for _, pages := range []map[string]page{portalPages, consolePages} {
			for path := range pages {
				path = strings.Replace(path, "/console/", "/portal/", 1)
				if ownsNothing(path) {
					continue
				}
				tried++
				// A page may repeat what was asked for, but the victim's URL and responses must never be in it.
				shown := other.get(path).lacks(t, "/victim?", "victim@example.com")
				if !strings.Contains(path, "victim") {
					shown.lacks(t, "victim")
				}
				if _, victims := portalPages[path]; victims && !strings.Contains(path, "/search") {
					expect.Equal(t, path, shown.Status, 404)
				}
			}
		}
		for _, path := range portalPosts {
			if !ownsNothing(path) {
				expect.Equal(t, "POST "+path, other.post(path, "types", "*").Status, 404)
			}
		}
		for _, path := range consolePosts {
			expect.Equal(t, "POST "+path, strings.HasPrefix(other.post(path).Path, "/console/sign-in"), true)
		}
		expect.Equal(t, "enough pages were tried", tried > 50, true)
	})

	t.Run("a form from another origin is refused", func(t *testing.T) {
		expect.Equal(t, "enough forms were found", len(consolePosts) > 30 && len(portalPosts) > 10, true)
		for _, header := range []http.Header{{"Origin": {"http://127.0.0.1:1"}}, {"Origin": {"null"}}, {"Sec-Fetch-Site": {"cross-site"}}, {"Sec-Fetch-Site": {"same-site"}}} {
			operator.t, victim.t, operator.header, victim.header = t, t, header, header
			for _, path := range slices.Compact(slices.Sorted(slices.Values(append(consolePosts, "/console/sign-in")))) {
				expect.Equal(t, path, operator.post(path, "key", harness.OperatorKey).Status, 403)
			}
			for _, path := range slices.Compact(slices.Sorted(slices.Values(portalPosts))) {
				expect.Equal(t, path, victim.post(path).Status, 403)
			}
		}
	})

	t.Run("a stranger is asked to sign in", func(t *testing.T) {
		stranger := newVisitor(t, installed.URL)
		for path := range consolePages {
			if !strings.Contains(path, "/assets/") {
				stranger.get(path).has(t, "Sign in")
			}
		}
	})
	expect.Equal(t, "the audit log", installed.Must(200, "GET /v1/audit_log?limit=100", "").Body, audit)
}
