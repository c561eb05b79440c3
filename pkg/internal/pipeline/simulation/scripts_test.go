package simulation

import (
	"reflect"
	"slices"
	"testing"

	"github.com/alicebob/miniredis/v2"
	goredis "github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
)

// scripts is the real ledger and the real store of streams, with their Lua and encodings, on a Redis whose clock can be set. It is too slow for every schedule.
type scripts struct {
	t      *testing.T
	server *miniredis.Miniredis
	store  ledger.Store
	claims map[claim]ledger.Claim
}

func newScripts(t *testing.T) *scripts {
	server := miniredis.RunT(t)
	client := goredis.NewClient(&goredis.Options{Addr: server.Addr(), ReadTimeout: -1})
	t.Cleanup(func() { client.Close() })
	return &scripts{t, server, ledger.Store{Client: client, Prefix: "simulation"}, map[claim]ledger.Claim{}}
}

func (s *scripts) claim(host *process, partition int32, made claim, want delivery.Ledger) {
	s.server.SetTime(host.clock())
	claimed, got, err := s.store.Claim(s.t.Context(), partition)
	s.claims[made] = claimed
	if err != nil || !reflect.DeepEqual(got, want) {
		host.fail("a claim of the real ledger gave %+v, %v, and of the model %+v", got, err, want)
	}
}

func (s *scripts) write(host *process, under claim, write *core.Write, want delivery.Verdict) {
	s.server.SetTime(host.clock())
	got, err := s.store.Write(s.t.Context(), []ledger.Write{{Claim: s.claims[under], LedgerWrite: &write.LedgerWrite}})
	if err != nil || got[0] != want {
		host.fail("a write to the real ledger had the verdict %v, %v, and to the model %v", got, err, want)
	}
}

func (s *scripts) agree(host *process, proposal dedupe.Proposal, want []dedupe.Run) {
	got, err := dedupe.Store{Client: s.store.Client, Prefix: s.store.Prefix}.Agree(s.t.Context(), []dedupe.Proposal{proposal})
	if err != nil || slices.ContainsFunc(want, func(run dedupe.Run) bool { return streamAt(got[0], run.First) != run.Stream }) {
		host.fail("the real store agreed on %v, %v, and the model on %v", got, err, want)
	}
}

func (s *scripts) snapshot() (restore func()) {
	hashes, sets := map[string]map[string]string{}, map[string][]goredis.Z{}
	for _, key := range s.server.Keys() {
		// Each gives nothing for a key of the other type.
		hashes[key] = s.store.Client.HGetAll(s.t.Context(), key).Val()
		sets[key] = s.store.Client.ZRangeWithScores(s.t.Context(), key, 0, -1).Val()
	}
	return func() {
		s.server.FlushAll()
		for key, fields := range hashes {
			for field, value := range fields {
				s.server.HSet(key, field, value)
			}
			for _, member := range sets[key] {
				s.store.Client.ZAdd(s.t.Context(), key, member)
			}
		}
	}
}
