package attempt

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/oauth2"
)

func TestTokensThatAreAllRefusedAreReplacedMoreAndMoreSlowly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		token := newHeldToken(&oauth2.Token{}, nil)
		var minutes []int
		for minute := 1; minute <= 130; minute++ {
			time.Sleep(time.Minute)
			if token.noteRefused(false) {
				minutes, token = append(minutes, minute), newHeldToken(&oauth2.Token{}, token)
				token.noteRefused(true)
			}
		}
		if !slices.Equal(minutes, []int{1, 3, 7, 15, 31, 63, 95, 127}) {
			t.Errorf("tokens were fetched in the minutes %v", minutes)
		}
	})
}

func TestATokenWithAShortLifeIsUsedMoreThanOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for life, usedFor := range map[time.Duration]time.Duration{8 * time.Second: 4 * time.Second, time.Hour: time.Hour - expiryMargin} {
			token := newHeldToken(&oauth2.Token{Expiry: time.Now().Add(life)}, nil)
			time.Sleep(usedFor - time.Millisecond)
			before := token.usable()
			time.Sleep(time.Millisecond)
			if !before || token.usable() {
				t.Errorf("a token for %s is not used for %s", life, usedFor)
			}
		}
	})
}

func TestATokenThatHasWorkedIsRenewedWhenItIsRevoked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The receiver had not yet heard of this one.
		token := newHeldToken(&oauth2.Token{}, nil)
		early := token.noteRefused(false)
		token.noteAccepted()
		if early || !token.noteRefused(false) {
			t.Error("an early refusal decided about a later one")
		}

		// This one has a long hold, from an outage that then ends.
		token = newHeldToken(&oauth2.Token{}, nil)
		token.hold = maxHold
		token.noteRefused(true)
		token.noteAccepted()
		soon := token.noteRefused(false)
		time.Sleep(firstHold)
		if soon || !token.noteRefused(false) || newHeldToken(&oauth2.Token{}, token).hold != firstHold {
			t.Error("a token that has worked is not held for just the shortest time")
		}
	})
}
