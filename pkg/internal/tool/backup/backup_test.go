package backup

import (
	"bytes"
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
	const first = 100
	endpoint, now := ids.NewEndpoint(), time.UnixMilli(1_800_000_000_000)
	due := now.Add(time.Hour).UnixMilli()
	rebuilt := newRebuild(registry.Objects{}.Open(secret.Keyring{}), first, first+70)
	rebuilt.certainFrom = now.Add(-time.Hour)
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
		outcome.Endpoint, outcome.At = endpoint, now
		rebuilt.outcome(&outcome)
	}
	old := now.Add(-2 * time.Hour)
	for _, each := range []struct {
		offset, source int64
		written        time.Time
		polled         bool
	}{{0, 1, old, false}, {1, 2, old, false}, {2, 3, now, false}, {3, 4, now, false}, {4, 4, now, false}, {5, 5, now, true}, {65, 6, now, false}, {69, 7, now, false}} {
		rebuilt.delivery(0, first+each.offset, each.written, &delivery.Delivery{Endpoint: endpoint, Origin: delivery.Origin{Offset: each.source}, Polled: each.polled})
	}

	want := []delivery.Pointer{
		{Offset: first + 1, Endpoint: endpoint, Created: old.UnixMilli(), Schedule: delivery.Schedule{Attempts: 7, Failures: 1, FirstAttempt: now.UnixMilli(), Due: due}},
		{Offset: first + 3, Endpoint: endpoint, Created: now.UnixMilli(), Schedule: delivery.Schedule{Attempts: 2, Failures: 1, FirstAttempt: now.UnixMilli(), Due: due, NotBefore: due}},
		{Offset: first + 69, Endpoint: endpoint, Created: now.UnixMilli()},
	}
	ledger := rebuilt.finish(now)
	if difference := cmp.Diff(want, ledger.Pointers); difference != "" {
		t.Error(difference)
	}
	if mark := ledger.Watermarks[delivery.Source{}]; mark.Offset != 7 || ledger.Position != first+70 || rebuilt.tooOld != 1 {
		t.Errorf("mark %v, position %d, %d too old", mark, ledger.Position, rebuilt.tooOld)
	}
}
