//go:build full

package producers

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/waybill-hq/waybill/pkg/verify"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

const databasesPage = "databases.md"

type connector struct {
	Name   string            `json:"name"`
	Config map[string]string `json:"config"`
}

// shop is the manual's database, connector and inputs, running. Only their addresses differ from the page.
type shop struct {
	*harness.Installation
	t        *testing.T
	database stack.Postgres
	inputs   string
	receiver *harness.Receiver
	endpoint harness.Endpoint
}

func openShop(t *testing.T, moreSettings string) *shop {
	// The manual's topics have fixed names, so each shop has a Kafka of its own.
	brokers := stack.Own(t, stack.NewKafka).Address
	s := &shop{Installation: harness.InstallOn(t, brokers, stack.RedisAddress(t)), t: t, database: stack.OwnPostgres(t), receiver: harness.NewReceiver(t, nil)}
	s.database.Run(t, harness.Snippet(t, databasesPage, "The tables"))
	_, err := kadm.NewClient(s.Client()).CreateTopics(t.Context(), 3, 1, nil, "outbox.event.order", "shop.public.orders")
	expect.NoError(t, err)

	var wanted connector
	var more map[string]string
	expect.NoError(t, json.Unmarshal([]byte(harness.Snippet(t, databasesPage, "The connector", "5432", s.database.Port())), &wanted))
	expect.NoError(t, json.Unmarshal([]byte(moreSettings), &more))
	maps.Copy(wanted.Config, more)
	body, err := json.Marshal(wanted)
	expect.NoError(t, err)
	worker := harness.NewAPI(t, "http://"+stack.OwnConnect(t, brokers).Address, "")
	response, err := http.Post(worker.URL+"/connectors", "application/json", bytes.NewReader(body))
	expect.NoError(t, err)
	defer response.Body.Close()
	if answer, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusCreated {
		t.Fatalf("Connect answered %s", answer)
	}
	harness.Eventually(t, "Debezium to read the log", func() (string, bool) {
		streaming := s.database.Run(t, "SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming'") == "1"
		return worker.Call("GET /connectors/shop/status", "").Body, streaming
	})

	s.inputs = harness.WriteFile(t, "inputs.yaml", harness.Snippet(t, databasesPage, "The inputs"))
	// The partner must exist before its events are read.
	first := s.Serve()
	s.endpoint = s.AddEndpoint("acme", s.receiver.URL, "")
	first.Stop()
	return s
}

// received returns the data of the first requests, by their type.
func (s *shop) received(count int) map[string][]harness.Request {
	byType := map[string][]harness.Request{}
	for _, request := range s.receiver.Await(count) {
		if !harness.Verifies(verify.Standard, s.endpoint.Secret, request) {
			s.t.Errorf("the signature of %s is wrong", request.Body)
		}
		byType[request.Get("type")] = append(byType[request.Get("type")], request)
	}
	return byType
}

func TestDebeziumTurnsCommitsIntoWebhooksInOrder(t *testing.T) {
	const outboxData = `{"order":"SO-1","total":599.00}`
	rowData := strings.TrimSpace(harness.CodeBlocks(t, databasesPage, "json")[1])
	for name, each := range map[string]struct{ settings, row string }{
		"with schemas": {"{}", rowData},
		"without schemas": {
			harness.Snippet(t, databasesPage, "Without schemas"),
			`{"id":"SO-1","partner":"acme","total":"599.00","ships_on":"2026-03-04Z","changed_at":"2026-03-01T08:15:00.25Z","details":"{\"gift\": true}"}`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := openShop(t, each.settings)
			s.database.Run(t, harness.Snippet(t, databasesPage, "A first commit"))
			harness.Eventually(t, "both events in the check", func() (string, bool) {
				check := s.Launch("inputs", "check", "--inputs-file", s.inputs)
				return check.Output(), check.Wait() == 0 && strings.Count(check.Output(), `"document_id":"SO-1"`) == 2
			})
			expect.Equal(t, "requests after the check", len(s.receiver.Requests()), 0)

			s.Serve("--inputs-file", s.inputs)
			first := s.received(2)
			expect.Equal(t, "the outbox's data", first["order.paid"][0].Get("data"), outboxData)
			expect.Equal(t, "the row's data", first["order.created"][0].Get("data"), each.row)
			s.changeManyRows()
		})
	}
}

// changeManyRows interleaves the changes of rows that lie on different partitions.
func (s *shop) changeManyRows() {
	const rows, steps = 10, 20
	statements := fmt.Sprintf("INSERT INTO orders (id, partner, total) SELECT 'R-' || n, 'acme', 0 FROM generate_series(1, %d) n;\n", rows)
	for range steps {
		statements += `BEGIN; UPDATE orders SET total = total + 1, changed_at = 'infinity' WHERE id LIKE 'R-%';
			INSERT INTO outbox (aggregatetype, aggregateid, type, partner, payload)
			SELECT 'order', id, 'order.counted', partner, jsonb_build_object('id', id, 'total', total) FROM orders WHERE id LIKE 'R-%'; COMMIT;` + "\n"
	}
	s.database.Run(s.t, statements+"DELETE FROM orders WHERE id LIKE 'R-%';")

	const all = 2 + rows*(2*steps+2)
	s.received(all)
	seen := map[string][]string{}
	for _, request := range s.receiver.Requests()[2:] {
		lane := fmt.Sprint(request.Get("data.id"), " from the outbox: ", request.Get("type") == "order.counted")
		seen[lane] = append(seen[lane], request.Get("type")+" "+request.Get("data.total"))
	}
	var fromOutbox, fromTable []string
	for step := 1; step <= steps; step++ {
		fromOutbox, fromTable = append(fromOutbox, fmt.Sprintf("order.counted %d.00", step)), append(fromTable, fmt.Sprintf("order.changed %d.00", step))
	}
	fromTable = slices.Concat([]string{"order.created 0.00"}, fromTable, []string{fmt.Sprintf("order.deleted %d.00", steps)})
	for row := 1; row <= rows; row++ {
		expect.Equal(s.t, "the outbox's events", fmt.Sprint(seen[fmt.Sprintf("R-%d from the outbox: true", row)]), fmt.Sprint(fromOutbox))
		expect.Equal(s.t, "the row's changes", fmt.Sprint(seen[fmt.Sprintf("R-%d from the outbox: false", row)]), fmt.Sprint(fromTable))
	}
	expect.Equal(s.t, "invalid events", s.Metric(`waybill_events_total{result="invalid"}`), 0)
	// A deletion is followed by a tombstone.
	s.AwaitMetric(`waybill_events_total{result="ignored"}`, rows)
}
