package console

import (
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestThePagesShowWhatAnUnusualReceiverNeeds(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--catalogs", "warehouse")
	var requests atomic.Int32
	address := harness.ServeTLS(t, func(writer http.ResponseWriter, _ *http.Request) {
		if requests.Add(1) == 2 {
			panic(http.ErrAbortHandler)
		}
		writer.WriteHeader(http.StatusFound)
	})
	endpoint := installed.AddEndpoint("acme", address, `"policy": {"success_statuses": [302]}`)
	partner := signedIn(t, installed.URL, installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))
	path := "/portal/endpoints/" + endpoint.ID

	saved, err := os.ReadFile(stack.NewAuthority(t).File)
	expect.NoError(t, err)
	root := strings.TrimSpace(string(saved))
	edit := func(roots string) page {
		return partner.post(path+"/edit", "url", address, "shown_url", address, "types", "*", "ca_certificate", roots)
	}
	expect.Contains(t, errorAt(t, edit("ca.pem"), "ca_certificate"), "certificates in PEM")
	edit(strings.ReplaceAll(root, "\n", "\r\n")).has(t, "Trusted roots", "2xx, 302")
	expect.Equal(t, "what is stored", installed.Must(200, "GET "+endpoint.Path, "").Get("ca_certificate"), root)
	partner.get(path+"/edit").has(t, "BEGIN CERTIFICATE")

	partner.await(partner.post(path+"/test", "type", "inventory.adjusted").Path, `good">HTTP 302`)
	partner.await(partner.post(path+"/test", "type", "inventory.adjusted").Path, "An earlier request of this attempt")
	edit("").lacks(t, "Trusted roots")
}
