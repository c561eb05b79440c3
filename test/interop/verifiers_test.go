package interop

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/harness"
)

// Each driver reads lines of tab-separated profile, secret, base64 body and headers, and prints true or false for each.
var drivers = []struct{ language, file, command, driver string }{
	{"python", "verify.py", "python3", `
import sys
for line in sys.stdin:
    name, secret, body, *headers = line.rstrip("\n").split("\t")
    print(str(globals()["verify_" + name](secret, dict(h.split(":", 1) for h in headers), base64.b64decode(body))).lower())
`},
	{"js", "verify.mjs", "node", `
import { readFileSync } from "node:fs";
for (const line of readFileSync(0, "utf8").trim().split("\n")) {
  const [name, secret, body, ...pairs] = line.split("\t");
  const headers = Object.fromEntries(pairs.map((pair) => [pair.split(":")[0], pair.slice(pair.indexOf(":") + 1)]));
  console.log(eval("verify" + name[0].toUpperCase() + name.slice(1))(secret, headers, Buffer.from(body, "base64")));
}
`},
	{"java", "Verify.java", "java", `
public static void main(String[] arguments) throws Exception {
    for (String line : new String(System.in.readAllBytes(), UTF_8).split("\n")) {
        String[] parts = line.split("\t");
        Map<String, String> headers = new HashMap<>();
        for (int index = 3; index < parts.length; index++) headers.put(parts[index].split(":", 2)[0], parts[index].split(":", 2)[1]);
        String name = "verify" + parts[0].substring(0, 1).toUpperCase() + parts[0].substring(1);
        System.out.println(Verify.class.getDeclaredMethod(name, String.class, Map.class, byte[].class).invoke(null, parts[1], headers, Base64.getDecoder().decode(parts[2])));
    }
}
`},
}

func TestTheManualsVerifiersAcceptRealDeliveriesAndNothingElse(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	secrets := map[string]string{}
	for _, name := range []string{"standard", "fgai", "fulfillbot", "onestock", "fibric", "fpt"} {
		endpoint := installed.AddEndpoint("acme", receiver.URL+"/"+name, `"profile": "`+name+`"`)
		// A rotation is under way, so that headers with several signatures are tried too.
		installed.Must(http.StatusOK, "PATCH "+endpoint.Path, `{"rotate_secret": true}`)
		secrets[name] = endpoint.Secret
	}
	installed.Produce(harness.Event("acme", "d", "e1", data))

	var input, want strings.Builder
	for _, request := range receiver.Await(len(secrets)) {
		name, headers := request.URI[1:], ""
		for header := range request.Header {
			headers += "\t" + strings.ToLower(header) + ":" + request.Header.Get(header)
		}
		add := func(secret string, body []byte, headers string, valid bool) {
			fmt.Fprintf(&input, "%s\t%s\t%s%s\n", name, secret, base64.StdEncoding.EncodeToString(body), headers)
			fmt.Fprintln(&want, valid)
		}
		add(secrets[name], request.Body, headers, true)
		add(secrets[name], append(request.Body, ' '), headers, false)
		add("whsec_YW5vdGhlciBzZWNyZXQgYWx0b2dldGhlcg==", request.Body, headers, false)
		add(secrets[name], request.Body, "", false)
	}

	for _, each := range drivers {
		source := strings.Join(harness.CodeBlocks(t, "verifying.md", each.language), "\n") + each.driver
		if each.language == "java" {
			imports := regexp.MustCompile(`(?m)^import .*\n`)
			source = strings.Join(imports.FindAllString(source, -1), "") + "class Verify {" + imports.ReplaceAllString(source, "") + "}"
		}
		path := filepath.Join(t.TempDir(), each.file)
		if err := os.WriteFile(path, []byte(source), 0o600); err != nil {
			t.Fatal(err)
		}
		command := exec.CommandContext(t.Context(), each.command, path)
		command.Stdin = strings.NewReader(input.String())
		if output, err := command.CombinedOutput(); err != nil || string(output) != want.String() {
			t.Errorf("%s: %v\n%s", each.language, err, output)
		}
	}
}
