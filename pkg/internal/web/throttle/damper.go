package throttle

import (
	"net"
	"net/http"
	"time"

	"golang.org/x/time/rate"
)

const (
	// promptRate and promptBurst are how many answers Damp lets through at once, in a second and together.
	promptRate  = 100
	promptBurst = 200
	dampingTime = time.Second
	maxDampers  = 4096
)

// Damp comes before an answer that no other limit covers: a refusal, or what is served without a key. Each is cheap, but
// a client that asks again at once would keep every core busy with them. So beyond a rate, each is held for a second.
// The rate is the partner's, or without one that of the client's address.
func (t *Throttle) Damp(request *http.Request, partnerID string) {
	client := partnerID
	if client == "" {
		host, _, _ := net.SplitHostPort(request.RemoteAddr) // Those without an address share a rate.
		client = "address " + host                          // No partner's id has a space.
	}
	prompt, known := t.dampers.Get(client)
	if !known {
		prompt = rate.NewLimiter(promptRate, promptBurst)
		t.dampers.Add(client, prompt)
	}
	if prompt.Allow() {
		return
	}
	select {
	case <-time.After(dampingTime):
	case <-request.Context().Done():
	case <-t.stopping:
	}
}
