package topic

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/topics"
)

func TestTheBuiltInDefinitionsCoverEveryRequiredTopic(t *testing.T) {
	definitions, err := Parse([]byte("\ufeff" + strings.ReplaceAll(topics.Definitions, "\n", "\r\n")))
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range Required("p") {
		if !slices.ContainsFunc(definitions.Topics, func(defined Definition) bool { return "p."+defined.Name == name }) {
			t.Errorf("%s is not defined", name)
		}
	}
}

func TestABadDefinitionIsNamed(t *testing.T) {
	for change, want := range map[[2]string]string{
		{topics.Definitions, ""}:             "version: is required",
		{"version: 1", "version: 2"}:         "version: is 2",
		{"replication: 3", "replication: 0"}: "replication: must be",
		{"name: dlq", "name: events"}:        `"events" is defined twice`,
		{"partitions: 6", "partitions: 0"}:   "topics.0.partitions: must be",
		{"retention: 7d", "retention: 1s"}:   "topics.0.retention: must be",
		{"partitions: 6", "partition: 6"}:    "topics.0.partition: is not a known field",
	} {
		if _, err := Parse([]byte(strings.Replace(topics.Definitions, change[0], change[1], 1))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", change[1], err, want)
		}
	}
}

func TestRetentionIsRaisedButNotShortenedUnasked(t *testing.T) {
	for have, want := range map[string]Action{"1000": Configure, "3000": Keep, "-1": Keep} {
		each := subject{topic: "t", config: Config{retentionKey: "2000"}, found: State{Partitions: 1, config: map[string]string{retentionKey: have}}}
		changes, err := plan{}.retention(t.Context(), each)
		if err != nil || len(changes) != 1 || changes[0].Action != want {
			t.Errorf("from %s: got %+v, want %s", have, changes, want)
		}
	}
}

func TestTheNeededRetentionOutlastsTheLongestWait(t *testing.T) {
	const day = 24 * time.Hour
	for demand, want := range map[Demand]time.Duration{
		{LongestWait: time.Hour}:                     2 * time.Hour,
		{LongestWait: 7 * day}:                       8 * day,
		{LongestWait: day, OldestWaiting: 3*day + 1}: 5 * day,
		defaultDemand():                              12 * day,
	} {
		if got := demand.Retention(); got != want {
			t.Errorf("%+v: got %s, want %s", demand, got, want)
		}
	}
}
