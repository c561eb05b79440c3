// Package console tests the pages over HTTP, without a browser. It runs on
// embedded servers, and on Apache Kafka and Redis under the build tag "full".
package console

import (
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// visitor keeps cookies and follows redirects, as a browser does.
type visitor struct {
	t      *testing.T
	url    string
	client *http.Client
	header http.Header
}

type page struct {
	harness.Answer
	// Path is where the redirects ended.
	Path string
}

func newVisitor(t *testing.T, base string) *visitor {
	jar, _ := cookiejar.New(nil)
	return &visitor{t: t, url: base, client: &http.Client{Jar: jar, Timeout: harness.Patience}, header: http.Header{}}
}

func signedIn(t *testing.T, base, key string) *visitor {
	t.Helper()
	v := newVisitor(t, base)
	v.post("/console/sign-in", "key", key).has(t, "Sign out")
	return v
}

func (v *visitor) do(method, path string, form url.Values) page {
	v.t.Helper()
	request, err := http.NewRequestWithContext(v.t.Context(), method, v.url+strings.TrimPrefix(path, v.url), strings.NewReader(form.Encode()))
	if err != nil {
		v.t.Fatal(err)
	}
	request.Header = v.header.Clone()
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := v.client.Do(request)
	if err != nil {
		v.t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		v.t.Fatal(err)
	}
	return page{harness.Answer{Status: response.StatusCode, Header: response.Header, Body: string(body)}, response.Request.URL.RequestURI()}
}

func (v *visitor) get(path string) page {
	v.t.Helper()
	return v.do(http.MethodGet, path, nil)
}

// post takes pairs of a name and a value.
func (v *visitor) post(path string, pairs ...string) page {
	v.t.Helper()
	form := url.Values{}
	for index := 0; index < len(pairs); index += 2 {
		form.Add(pairs[index], pairs[index+1])
	}
	return v.do(http.MethodPost, path, form)
}

func (v *visitor) stay() *visitor {
	v.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return v
}

// has looks in the page as a reader would see its characters.
// await loads a page until it has the text.
func (v *visitor) await(path, text string) {
	v.t.Helper()
	harness.Eventually(v.t, path+" to have "+text, func() (string, bool) {
		body := v.get(path).Body
		_, main, _ := strings.Cut(body, "<main")
		return main, strings.Contains(body, text)
	})
}

func (p page) has(t *testing.T, texts ...string) page {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(html.UnescapeString(p.Body), text) {
			_, main, _ := strings.Cut(p.Body, "<main")
			t.Fatalf("%s (%d) lacks %q:\n%.3000s", p.Path, p.Status, text, main)
		}
	}
	return p
}

func (p page) lacks(t *testing.T, texts ...string) page {
	t.Helper()
	for _, text := range texts {
		if strings.Contains(p.Body, text) {
			t.Errorf("%s has %q", p.Path, text)
		}
	}
	return p
}

// find returns the pattern's first group.
func (p page) find(t *testing.T, pattern string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(p.Body)
	if match == nil {
		t.Fatalf("%s (%d) has nothing like %s:\n%s", p.Path, p.Status, pattern, p.Body)
	}
	return html.UnescapeString(match[1])
}

const shownSecret = `id="secret">([^<]+)<`

var reference = regexp.MustCompile(`(href|src|method="post" action)="([^"#][^"]*)`)

// crawl follows every link from the given pages. It also returns where forms are posted.
func (v *visitor) crawl(queue ...string) (pages map[string]page, posts []string) {
	v.t.Helper()
	for pages = map[string]page{}; len(queue) > 0; queue = queue[1:] {
		path := queue[0]
		if _, seen := pages[path]; seen {
			continue
		}
		pages[path] = v.get(path)
		if len(pages) > 500 {
			v.t.Fatal("the links do not end")
		}
		if !strings.HasPrefix(pages[path].Header.Get("Content-Type"), "text/html") {
			continue
		}
		if strings.Contains(pages[path].Body, `method="post" novalidate`) {
			posts = append(posts, path)
		}
		for _, match := range reference.FindAllStringSubmatch(pages[path].Body, -1) {
			switch target, _, _ := strings.Cut(html.UnescapeString(match[2]), "#"); {
			case strings.HasPrefix(match[1], "method"):
				posts = append(posts, target)
			case strings.HasPrefix(target, "?"):
				queue = append(queue, strings.Split(pages[path].Path, "?")[0]+target)
			case !strings.HasPrefix(target, "/") || strings.HasPrefix(target, "//"):
				v.t.Errorf("%s refers to %s, which is elsewhere", path, target)
			default:
				queue = append(queue, target)
			}
		}
	}
	return pages, posts
}
