package attempt

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

func TestOnlyCredentialsInUseStayInMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tokens tokenCache
		deleted, busy, settings := ids.Endpoint{1}, ids.Endpoint{2}, &registry.OAuth2{ClientID: "client"}
		tokens.entry(deleted, settings)
		first := tokens.entry(busy, settings)
		for range 50 {
			time.Sleep(time.Hour)
			if tokens.entry(busy, settings) != first {
				t.Fatal("an endpoint in use lost its token")
			}
		}
		if tokens.entries[deleted] != nil {
			t.Error("credentials are still held two days after their last use")
		}
	})
}
