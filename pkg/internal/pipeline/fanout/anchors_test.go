package fanout

import (
	"fmt"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

// A cluster that is brought back from its disks keeps its topic ids and epochs, while its offsets come to hold other records.
func TestAnInputThatNoLongerHasItsAnchorIsReadAgainUnderANewID(t *testing.T) {
	t.Parallel()
	installed := storetest.Install(t)
	endpoint := storetest.NewEndpoint("acme", nowhere)
	installed.Put(endpoint)
	role := newRole(installed)
	stop := installed.Start(role.Run)
	installed.Publish(harness.Event("acme", "d", "before", `{}`))
	former := deliveries(t, installed, 1)[0].Origin
	stop()

	input := dedupe.Input{Topic: installed.Cluster.Prefix.Topic(names.Events), Partition: former.Partition}
	anchor, err := role.Dedupe.Anchor(t.Context(), input)
	expect.NoError(t, err)
	anchor.Fingerprint++
	expect.NoError(t, role.Dedupe.SaveAnchors(t.Context(), map[dedupe.Input]dedupe.Anchor{input: *anchor}))
	installed.Publish(harness.Event("acme", "d", "after", `{}`))
	expect.Contains(t, fmt.Sprint(storetest.RunBriefly(t, role.Run)), input.Topic, "no longer has the record that was read at offset 0")

	installed.Start(role.Run)
	written := deliveries(t, installed, 2)
	expect.Equal(t, "events", eventsAt(endpoint, written), "before after")
	expect.Equal(t, "the id is a new one", written[1].Origin.ID != former.ID && dedupe.Invented(written[1].Origin.ID), true)
	expect.Equal(t, "the record that was read again", harness.DecodeAvro(t, "skip.avsc", installed.Consume(names.Outcomes, 1)[0])["event_id"], "before")
}
