//go:build full

package console

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/harness"
)

type attempt struct {
	Secret  string            `json:"secret"`
	Headers map[string]string `json:"headers"`
	Body    string            `json:"body"`
}

// Each driver prints true or false for each attempt in its argument. The first %s is the page's code, and the second any further arguments.
var drivers = []struct{ language, file, command, source string }{
	{"python", "verify.py", "python3", `%s
import json, sys
for each in json.loads(sys.argv[1]):
    print(str(verify(each["secret"], each["headers"], each["body"].encode()%s)).lower())
`},
	{"node", "verify.mjs", "node", `%s
for (const each of JSON.parse(process.argv[2])) console.log(String(verify(each.secret, each.headers, Buffer.from(each.body)%s)));
`},
	{"go", "verify.go", "go run", `package main
import ("encoding/json"; "fmt"; "os")
%s
func main() {
	var all []struct{ Secret, Body string; Headers map[string]string }
	json.Unmarshal([]byte(os.Args[1]), &all)
	for _, each := range all {
		header := http.Header{}
		for name, value := range each.Headers { header.Set(name, value) }
		fmt.Println(verify(each.Secret, header, []byte(each.Body)%s))
	}
}
`},
}

func TestThePortalsCodeVerifiesRealDeliveriesUnderEveryProfile(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	installed.Must(201, "POST /v1/profiles", `{"name": "own", "body": "{data}", "headers": {"X-Proof": "{signatures} (kind \"{type}\"; at {t})"},
		"signature": {"signs": "{partner_id}\n{type}\\{t}é{body}", "algorithm": "hmac-sha512", "encoding": "base64", "format": "k{index}[{signature}]", "separator": "|"}}`)
	for _, name := range []string{"standard", "fgai", "fulfillbot", "onestock", "onestock-timestamp", "fibric", "fpt", "own"} {
		receiver := harness.NewReceiver(t, nil)
		installed.Must(201, "POST /v1/partners", `{"id": %[1]q, "profile": %[1]q}`, name)
		endpoint := installed.AddEndpoint(name, receiver.URL, "")
		// A rotation is under way, so that headers with several signatures are tried too.
		installed.Must(200, "PATCH "+endpoint.Path, `{"rotate_secret": true}`)
		installed.Produce(harness.Event(name, "d", "e1", `{"note":"é"}`))
		request, headers := receiver.Await(1)[0], map[string]string{}
		for header := range request.Header {
			headers[strings.ToLower(header)] = request.Header.Get(header)
		}
		attempts, _ := json.Marshal([]attempt{
			{endpoint.Secret, headers, string(request.Body)}, {"whsec_YW5vdGhlciBzZWNyZXQ=", headers, string(request.Body)},
			{endpoint.Secret, map[string]string{}, string(request.Body)}, {endpoint.Secret, headers, string(request.Body) + " "},
		})
		partner := newVisitor(t, installed.URL)
		partner.get(installed.Must(201, "POST /v1/partners/"+name+"/portal_links", "").Get("url"))
		for _, each := range drivers {
			shown := partner.get("/portal/verify?language=" + each.language)
			want := fmt.Sprintf("true\nfalse\nfalse\n%t\n", strings.Contains(shown.Body, "does not sign the body"))
			source := fmt.Sprintf(each.source, shown.find(t, `id="code"[^>]*>([^<]+)<`), map[string]string{"own": `, "own"`}[name])
			line := append(strings.Fields(each.command), harness.WriteFile(t, each.file, source), string(attempts))
			command := exec.CommandContext(t.Context(), line[0], line[1:]...)
			command.Dir = filepath.Dir(line[len(line)-2])
			if output, err := command.CombinedOutput(); err != nil || string(output) != want {
				t.Errorf("%s in %s: %v\n%s\n%s", name, each.language, err, output, source)
			}
		}
	}
}
