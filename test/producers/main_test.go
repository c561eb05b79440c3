// Package producers runs the snippets of docs/publishing.md, and checks the bytes that a partner then gets.
// Those that need more than Go are under the build tag "full".
package producers

import (
	"context"
	"os/exec"
	"testing"

	"github.com/waybill-hq/waybill/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const paidOrder = `order.paid {"total":599.00}`

// scene is a running Waybill with the partner that the snippets assume.
type scene struct {
	t            *testing.T
	api          harness.API
	kafka, topic string
	receiver     *harness.Receiver
	seen         int
}

func newScene(t *testing.T, api harness.API, kafka, prefix string) *scene {
	receiver := harness.NewReceiver(t, nil)
	api.AddEndpoint("acme", receiver.URL, "")
	return &scene{t: t, api: api, kafka: kafka, topic: prefix + ".events", receiver: receiver}
}

func serve(t *testing.T, arguments ...string) *scene {
	installed := harness.Install(t, "--partitions", "7")
	installed.Serve(arguments...)
	return newScene(t, installed.API, installed.Kafka, installed.Prefix)
}

// snippet writes the code under a heading to a file, with the scene's addresses in it.
func (s *scene) snippet(heading, file string, pairs ...string) string {
	s.t.Helper()
	return harness.WriteFile(s.t, file, harness.Snippet(s.t, "publishing.md", heading, append(pairs, "localhost:9092", s.kafka, "waybill.events", s.topic)...))
}

func (s *scene) run(directory, program string, arguments ...string) string {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), 2*harness.Patience)
	defer cancel()
	command := exec.CommandContext(ctx, program, arguments...)
	command.Dir = directory
	output, err := command.CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", program, err, output)
	}
	return string(output)
}

// expect takes the next delivery's type and data. The snippet must also have used the right key.
func (s *scene) expect(want string) {
	s.t.Helper()
	request := s.receiver.Await(s.seen + 1)[s.seen]
	s.seen++
	if got := request.Get("type") + " " + request.Get("data"); got != want {
		s.t.Errorf("got  %s\nwant %s", got, want)
	}
	if count := s.api.Metric("waybill_key_mismatches_total"); count != 0 {
		s.t.Errorf("%v events had a wrong key", count)
	}
}

func TestTheGoSnippet(t *testing.T) {
	s := serve(t)
	s.run(harness.Root(), "go", "run", s.snippet("Go", "main.go"))
	s.expect(paidOrder)
}
