package egress

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAPartnerGetsAllCoresAloneAndAnEighthInCompany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared := newResources(maxConnections, nil)
		hog, neighbour := shared.accountOf("hog"), shared.accountOf("neighbour")
		// Each round uses as much as all cores can do in a second.
		debtAfterRound := func() time.Duration {
			time.Sleep(time.Minute)
			hog.noteRequest(time.Now())
			return time.Until(hog.charge(time.Duration(shared.cores)*time.Second)) + savedFor
		}
		alone := debtAfterRound()
		neighbour.noteRequest(time.Now())
		inCompany := debtAfterRound()
		if err := neighbour.awaitStart(t.Context()); err != nil || time.Until(neighbour.charge(0)) > 0 {
			t.Errorf("the neighbour pays too: %v", err)
		}
		if again := debtAfterRound(); alone != time.Second || inCompany != sharesOfCPU*time.Second || again != alone {
			t.Errorf("a round took %s alone, %s in company, and %s alone again", alone, inCompany, again)
		}
	})
}
