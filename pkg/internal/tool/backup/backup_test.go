package backup

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

func TestOnlyAWholeBackupOfAKnownFormatIsRead(t *testing.T) {
	objects := registry.Objects{"partner/acme": `{"id":"acme","name":"Ä\u00e9"}`, "api_key/key_1": ""}
	var written bytes.Buffer
	noon := time.Date(2026, 5, 1, 12, 0, 0, 0, time.UTC)
	audit := []registry.AuditEntry{{ID: "17-0", At: noon}}
	if err := (&File{Format: format, CreatedAt: noon, Objects: objects, Checksum: checksum(objects), Audit: audit}).Write(&written); err != nil {
		t.Fatal(err)
	}
	whole := written.String()
	edited := func(from, to string) string { return strings.ReplaceAll(whole, from, to) }
	for _, saved := range []string{whole, "\ufeff" + edited("\n", "\r\n"), edited("12:00:00Z", "17:30:00+05:30"), edited(`"prefix"`, `"later": 1, "prefix"`)} {
		file, err := Read(strings.NewReader(saved))
		if err != nil || !cmp.Equal(file.Objects, objects) {
			t.Fatalf("got %v, %v", file, err)
		}
		if file.CreatedAt.String() != noon.String() || file.Audit[0].At.String() != noon.String() {
			t.Errorf("got the times %s and %s", file.CreatedAt, file.Audit[0].At)
		}
	}
	for content, cause := range map[string]string{
		"":                   "empty or cut short",
		whole[:len(whole)/2]: "empty or cut short",
		`{"id": "e1"}`:       "not a file that `waybill backup` wrote",
		strings.Replace(whole, `name`, `Name`, 1):   "damaged or edited",
		`{"waybill_backup": 2, "objects": ["new"]}`: "format 2, from a newer release",

		"waybill_backup: 1":                  "not a file that `waybill backup` wrote",
		edited(`acme`, `other`):              "objects do not match objects_sha256",
		edited(`"prefix"`, `// note`):        "line 4 is not valid JSON",
		edited(`backup": 1`, `backup": "1"`): `"waybill_backup" on line 2`,
		edited("01T12", "01 12"):             `"created_at" on line 3`,
		edited(`"created_at"`, `"created"`):  "created_at is missing",
		edited(`"audit"`, `"Audit"`):         "audit is missing",
		edited("17-0", "17"):                 "audit.0 lacks a valid id",
	} {
		if _, err := Read(strings.NewReader(content)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.40q: got %v, want %q", content, err, cause)
		}
	}
}

func TestABackupWithoutAuditEntriesIsRead(t *testing.T) {
	var written bytes.Buffer
	if err := (&File{Format: format, CreatedAt: time.Now(), Checksum: checksum(nil)}).Write(&written); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(&written); err != nil {
		t.Error(err)
	}
}

func TestARebuiltLedgerHasWhatHasNoFinalOutcome(t *testing.T) {
	for _, shift := range []int64{0, 1, -2, 1000} {
		t.Run(fmt.Sprint("offsets shifted by ", shift), func(t *testing.T) { rebuildShifted(t, shift) })
	}
}

// rebuildShifted gives the outcomes the offsets of a cluster where each was greater by shift.
func rebuildShifted(t *testing.T, shift int64) {
	const first = 100
	endpoint, now := ids.NewEndpoint(), time.UnixMilli(1_800_000_000_000)
	due := now.Add(time.Hour).UnixMilli()
	rebuilt := newRebuild(registry.Objects{}.Open(secret.Keyring{}), first+70)
	rebuilt.certainFrom = now.Add(-time.Hour)
	idAt := func(offset int64) ids.Delivery { return ids.DeliveryOf(endpoint, fmt.Sprint(offset)) }
	old := now.Add(-2 * time.Hour)
	for _, each := range []struct {
		offset, source int64
		written        time.Time
		polled         bool
	}{{0, 1, old, false}, {1, 2, old, false}, {2, 3, now, false}, {3, 4, now, false}, {4, 4, now, false}, {5, 5, now, true}, {65, 6, now, false}, {69, 7, now, false}} {
		rebuilt.delivery(0, first+each.offset, each.written, &delivery.Delivery{ID: idAt(first + each.offset), Endpoint: endpoint, Origin: delivery.Origin{Offset: each.source}, Polled: each.polled})
	}
	for _, outcome := range []record.Outcome{
		{Offset: first - 1, Result: "succeeded", Attempt: 1},
		{Offset: first + 1, Result: "retrying", Attempt: 7, StatusCode: 500, NextAttemptAt: due},
		{Offset: first + 2, Result: "retrying", Attempt: 1},
		{Offset: first + 2, Result: "succeeded", Attempt: 2},
		// A former owner's outcome may come late.
		{Offset: first + 2, Result: "retrying", Attempt: 3},
		{Offset: first + 3, Result: "retrying", Attempt: 2, StatusCode: 429, NextAttemptAt: due},
		{Offset: first + 3, Result: "retrying", Attempt: 1, StatusCode: 500},
		{Offset: first + 65, Result: "expired"},
		{Offset: first + 500, Result: "succeeded", Attempt: 1},
	} {
		id := idAt(outcome.Offset)
		outcome.Endpoint, outcome.At, outcome.Offset = endpoint, now, outcome.Offset+shift
		rebuilt.outcome(id, &outcome)
	}

	want := []delivery.Pointer{
		{Offset: first + 1, Endpoint: endpoint, Created: old.UnixMilli(), Schedule: delivery.Schedule{Attempts: 7, Failures: 1, FirstAttempt: now.UnixMilli(), Due: due}},
		{Offset: first + 3, Endpoint: endpoint, Created: now.UnixMilli(), Schedule: delivery.Schedule{Attempts: 2, Failures: 1, FirstAttempt: now.UnixMilli(), Due: due, NotBefore: due}},
		{Offset: first + 69, Endpoint: endpoint, Created: now.UnixMilli()},
	}
	rebuilt.finish(now)
	ledger := rebuilt.ledger
	if difference := cmp.Diff(want, slices.Collect(ledger.Pages.All())); difference != "" {
		t.Error(difference)
	}
	if mark := ledger.Watermarks[delivery.Source{}]; mark.Offset != 7 || ledger.Position != first+70 || rebuilt.tooOld != 1 {
		t.Errorf("mark %v, position %d, %d too old", mark, ledger.Position, rebuilt.tooOld)
	}
}

func TestAnOutcomeThatAMirrorCopiedTwiceEndsNoLaterRecordWithItsID(t *testing.T) {
	endpoint, now := ids.NewEndpoint(), time.UnixMilli(1_800_000_000_000)
	for name, later := range map[string]delivery.Delivery{
		"a resend":                          {Origin: delivery.Origin{Partition: delivery.Resent}, PriorAttempts: 1},
		"the event after the dedupe window": {Origin: delivery.Origin{Offset: 9}},
	} {
		rebuilt, id := newRebuild(registry.Objects{}.Open(secret.Keyring{}), 2), ids.DeliveryOf(endpoint, "e1")
		later.ID, later.Endpoint = id, endpoint
		rebuilt.delivery(0, 0, now, &delivery.Delivery{ID: id, Endpoint: endpoint})
		rebuilt.delivery(0, 1, now.Add(time.Second), &later)
		for range 2 {
			rebuilt.outcome(id, &record.Outcome{Endpoint: endpoint, Offset: 500, Result: "succeeded", Attempt: 1, At: now})
		}
		rebuilt.finish(now)
		if waiting := slices.Collect(rebuilt.ledger.Pages.All()); len(waiting) != 1 || waiting[0].Offset != 1 {
			t.Errorf("%s: %+v wait", name, waiting)
		}
	}
}
