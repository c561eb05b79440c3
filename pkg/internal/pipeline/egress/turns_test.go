package egress

import (
	"errors"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/waybill-hq/waybill/test/expect"
)

// chatty is a host that takes every write, and always has a byte to be read.
type chatty struct{ net.Conn }

func (chatty) Read([]byte) (int, error)          { return 1, nil }
func (chatty) Write(content []byte) (int, error) { return len(content), nil }

// Go has no server that renegotiates, so this plays the records. test/receivers has Apache and Node do it.
func TestARenegotiationComputesOnlyInItsPartnersTurn(t *testing.T) {
	owner := new(Guard).accountOf("acme")
	turns := int64(stepsPerPartner(owner.shared.cores))
	hasTurn := func() bool {
		free := owner.computing.TryAcquire(turns)
		if free {
			owner.computing.Release(turns)
		}
		return !free
	}
	under := newSocket(chatty{}, owner)
	under.established = true
	under.meter.setDeadline(time.Now().Add(time.Minute))
	if _, err := under.Write([]byte{handshakeRecord}); !errors.Is(err, errRenegotiation) {
		t.Errorf("without a request, the hello gave %v", err)
	}

	under.request = t.Context()
	for index, step := range []struct {
		record  byte
		compute bool
	}{{applicationRecord, false}, {handshakeRecord, true}, {applicationRecord, true}, {handshakeRecord, false}} {
		_, err := under.Write([]byte{step.record})
		expect.NoError(t, err)
		_, err = under.Read(make([]byte, 1))
		expect.NoError(t, err)
		if hasTurn() != step.compute {
			t.Errorf("after write %d, having the turn is %t", index, hasTurn())
		}
	}
}

func TestDecompressingWaitsForItsPartnersTurnAndNoOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		guard := new(Guard)
		hog := guard.accountOf("hog")
		expect.NoError(t, hog.computing.Acquire(t.Context(), int64(stepsPerPartner(hog.shared.cores))))
		// This is one block of deflate that is stored as it is.
		packed := Response{Header: http.Header{"Content-Encoding": {"deflate"}}, Body: []byte("\x01\x02\x00\xfd\xffno")}
		if got := string(hog.readable(t.Context(), packed)); !strings.Contains(got, "could not be read") {
			t.Errorf("without a turn, the body is %q", got)
		}
		expect.Equal(t, "the neighbour's body", string(guard.accountOf("neighbour").readable(t.Context(), packed)), "no")
	})
}
