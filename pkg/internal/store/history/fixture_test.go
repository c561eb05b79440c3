package history

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// The fixtures are described in test/compatibility. Their rows are too old for the API to show.
func TestTheHistoriesOfEarlierReleasesOpenWhole(t *testing.T) {
	fixtures, _ := filepath.Glob("../../../../test/compatibility/testdata/*")
	if len(fixtures) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, fixture := range fixtures {
		var facts struct {
			DeliveriesTopicID string
			Endpoint          struct{ ID ids.Endpoint }
		}
		directory := t.TempDir()
		content, err := os.ReadFile(filepath.Join(fixture, "facts.json"))
		if err != nil || json.Unmarshal(content, &facts) != nil || os.CopyFS(directory, os.DirFS(fixture)) != nil {
			t.Fatal("cannot load", fixture, err)
		}
		store, err := Open(directory, facts.DeliveriesTopicID, zap.NewNop())
		if err != nil {
			t.Fatal(err)
		}
		defer store.Close()
		for offset, want := range []string{
			"delivered order succeeded [200]", "rejected order failed [422]", "retrying order pending [500]", "unread-by-the-sender order pending []",
		} {
			row, err := readRow(store.database, facts.Endpoint.ID, int64(offset))
			if row == nil {
				t.Fatalf("%s has no row %d: %v", fixture, offset, err)
			}
			var statuses []int
			for _, attempt := range row.Attempts {
				statuses = append(statuses, attempt.StatusCode)
			}
			if got := fmt.Sprintf("%s %s %s %v", row.EventID, row.DocumentID, row.Status, statuses); got != want {
				t.Errorf("%s: got %s, want %s", fixture, got, want)
			}
			indexed := int64(-1)
			if _, err := get(store.database, idKey(row.Endpoint, row.ID()), &indexed); indexed != row.Offset {
				t.Errorf("%s: the id of row %d leads to %d: %v", fixture, offset, indexed, err)
			}
		}
	}
}
