package doctor

import (
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
)

func TestANodeIsJudgedByWhatItTells(t *testing.T) {
	for _, each := range []struct {
		told info
		want []Result
	}{
		{info{}, []Result{Warn, Warn}},
		{info{"aof_enabled": "1", "maxmemory_policy": "noeviction"}, []Result{OK, OK}},
		{info{"aof_enabled": "0", "maxmemory_policy": "allkeys-lru", "role": "slave"}, []Result{Fail, Fail, Fail}},
		{info{"aof_enabled": "0", "connected_slaves": "0", "maxmemory_policy": "noeviction"}, []Result{Fail, OK}},
		{info{"aof_enabled": "0", "connected_slaves": "2", "maxmemory_policy": "noeviction"}, []Result{Warn, OK}},
		{info{"aof_enabled": "1", "aof_last_write_status": "err", "used_memory": "80", "maxmemory": "100"}, []Result{Fail, Warn, Warn}},
		{info{"used_memory": "95", "mem_not_counted_for_evict": "40", "maxmemory": "100"}, []Result{Warn, Warn, OK}},
	} {
		var got []Result
		for _, finding := range judgeNode(each.told) {
			got = append(got, finding.Result)
			if (finding.Result == OK) != (finding.Remedy == "") {
				t.Errorf("%+v: a fault, and only a fault, has a remedy", finding)
			}
		}
		if !slices.Equal(got, each.want) {
			t.Errorf("%v: got %v, want %v", each.told, got, each.want)
		}
	}
}

func TestReplicationAndClocksAreGraded(t *testing.T) {
	for inSync, want := range []Result{Fail, Fail, Warn, OK} {
		partition := kadm.PartitionDetail{Replicas: make([]int32, 3), ISR: make([]int32, inSync)}
		if got := judgeReplication(kadm.TopicDetails{"t": {Topic: "t", Partitions: kadm.PartitionDetails{0: partition}}}, map[string]int{"t": 2}); got.Result != want {
			t.Errorf("%d in sync: got %+v, want %s", inSync, got, want)
		}
	}
	for ahead, want := range map[time.Duration]Result{0: OK, -time.Minute: Warn, time.Hour: Fail} {
		if got := judgeSkew("clock", "it", ahead); got.Result != want {
			t.Errorf("%s ahead: got %+v, want %s", ahead, got, want)
		}
	}
}
