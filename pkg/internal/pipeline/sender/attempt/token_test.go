package attempt

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/oauth2"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

func TestOnlyCredentialsInUseStayInMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tokens tokenCache
		deleted, busy, settings := ids.Endpoint{1}, ids.Endpoint{2}, &registry.OAuth2{ClientID: "client"}
		tokens.entry("acme", deleted, settings)
		first, _ := tokens.entry("acme", busy, settings)
		for range 50 {
			time.Sleep(time.Hour)
			if again, _ := tokens.entry("acme", busy, settings); again != first {
				t.Fatal("an endpoint in use lost its token")
			}
		}
		if tokens.partners["acme"].entries.Contains(deleted) {
			t.Error("credentials are still held two days after their last use")
		}
	})
}

func TestAPartnersTokensDisplaceOnlyItsOwn(t *testing.T) {
	var tokens tokenCache
	settings, token := &registry.OAuth2{ClientID: "client"}, &oauth2.Token{AccessToken: strings.Repeat("x", maxTokenBytes)}
	kept, _ := tokens.entry("neighbour", ids.NewEndpoint(), settings)
	for range 2 * partnerTokenBytes / maxTokenBytes {
		entry, _ := tokens.entry("acme", ids.NewEndpoint(), settings)
		tokens.store(entry, token)
	}
	if count := tokens.partners["acme"].entries.Len(); count*maxTokenBytes > partnerTokenBytes || count*maxTokenBytes < partnerTokenBytes*9/10 {
		t.Errorf("%d tokens are kept", count)
	}
	if again, _ := tokens.entry("neighbour", kept.endpoint, settings); again != kept {
		t.Error("the neighbour lost its token")
	}
}

func TestAFetchBeyondThePartnersRateIsNoFailedAttempt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tokens tokenCache
		target, limits := &registry.Target{}, &limit.Tracker{}
		target.PartnerID, target.Auth.OAuth2 = "acme", &registry.OAuth2{ClientID: "client"}
		tokens.entry("acme", target.ID, target.Auth.OAuth2)
		for range 2 {
			tokens.partners["acme"].fetches.ReserveN(time.Now(), tokenBurst)
		}
		_, err := tokens.get(t.Context(), egress.NewClient(&egress.Guard{Limits: limits}, nil), target, time.Now().Add(time.Minute))
		if failure, ok := errors.AsType[*egress.Failure](err); !ok || !failure.Busy || limits.Recent()[0].Limit != limit.TokenFetches {
			t.Errorf("got %v", err)
		}
	})
}
