//go:build full

package connections

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

const redisPassword, sentinelPassword = "p@ss/word", "another"

// locked returns an installation and a set-up for its Redis, with mutual TLS and the very users of the manual.
func locked(t *testing.T) (*harness.Installation, stack.RedisSetup) {
	installed, authority := harness.Install(t), stack.NewAuthority(t)
	identity := authority.Issue("waybill")
	set(installed, "WAYBILL_REDIS_URL=rediss://waybill@unused.invalid", "WAYBILL_REDIS_PASSWORD_FILE="+harness.WriteFile(t, "password", redisPassword),
		"WAYBILL_REDIS_CA_FILE="+authority.File, "WAYBILL_REDIS_CERT_FILE="+identity.CertificateFile, "WAYBILL_REDIS_KEY_FILE="+identity.KeyFile)
	return installed, stack.RedisSetup{
		Authority:     authority,
		Users:         harness.Snippet(t, "deploying.md", "The Redis user", "PASSWORD", redisPassword, "~waybill:", "~"+installed.Prefix+":"),
		SentinelUsers: harness.Snippet(t, "deploying.md", "The Sentinel user", "PASSWORD", sentinelPassword),
	}
}

// refusedNothing also sees the refusals that a client passes over in silence.
func refusedNothing(t *testing.T, setup stack.RedisSetup, servers ...*stack.Server) {
	t.Helper()
	for _, server := range servers {
		refusals, err := setup.Client(t, server.Address).ACLLog(t.Context(), 100).Result()
		expect.NoError(t, err)
		for _, refusal := range refusals {
			t.Errorf("Redis refused the %s %s to %s", refusal.Reason, refusal.Object, refusal.Username)
		}
	}
}

func TestRedisWithTLSAndTheUserOfTheManual(t *testing.T) {
	t.Parallel()
	installed, setup := locked(t)
	server := setup.OwnRedis(t)
	set(installed, "WAYBILL_REDIS_URL=rediss://waybill@"+server.Address)
	exercise(t, installed).Stop()
	refusedNothing(t, setup, server)

	for cause, flag := range map[string]string{
		"WRONGPASS": "--redis-password=hunter2", "certificate signed by unknown authority": "--redis-ca-file=" + stack.NewAuthority(t).File,
	} {
		process := installed.Start(flag)
		installed.AwaitText("GET /readyz", cause)
		process.Stop()
		expect.Lacks(t, process.Output(), "hunter2")
	}
}

func TestSentinelsLeadToTheMasterAndToItsSuccessor(t *testing.T) {
	t.Parallel()
	installed, setup := locked(t)
	group := setup.OwnSentinels(t)
	set(installed, append(group.Environment(), "WAYBILL_REDIS_SENTINEL_USERNAME=waybill", "WAYBILL_REDIS_SENTINEL_PASSWORD="+sentinelPassword)...)
	installed.Serve()
	deliverOne(t, installed.API, "acme")
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("globex", receiver.URL, "")

	former := group.Master()
	// WAIT covers all that came before this connection's own last write.
	client := setup.Client(t, former.Address).Conn()
	expect.NoError(t, client.Set(t.Context(), "barrier", 1, 0).Err())
	harness.Eventually(t, "the replica to catch up", func() (int64, bool) {
		replicas := client.Wait(t.Context(), 1, 1e9).Val()
		return replicas, replicas == 1
	})
	former.Kill()
	installed.Produce(harness.Event("globex", "SO-1", "after", `{"after":"failover"}`))
	expect.Contains(t, string(receiver.AwaitAccepted(1)[0].Body), "failover")
	refusedNothing(t, setup, append(group.Watchers, group.Master())...)
}

func TestAClusterHoldsEverythingCanBeRestoredAndStopsFanOutWhenAnyMasterIsFull(t *testing.T) {
	t.Parallel()
	installed, setup := locked(t)
	cluster := setup.OwnCluster(t)
	set(installed, cluster.Environment()...)
	exercise(t, installed).Stop()

	backup := filepath.Join(t.TempDir(), "backup")
	run(t, installed, 0, "backup", backup)
	for index, node := range cluster.Nodes {
		client := setup.Client(t, node.Address)
		if client.DBSize(t.Context()).Val() == 0 {
			t.Errorf("node %d has no key", index)
		}
		expect.NoError(t, client.FlushAll(t.Context()).Err())
	}
	run(t, installed, 0, "restore", backup)
	installed.Serve()
	installed.Must(http.StatusOK, "GET /v1/partners/acme", "")
	refusedNothing(t, setup, cluster.Nodes...)

	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("globex", receiver.URL, "")
	for index, node := range cluster.Nodes {
		client := setup.Client(t, node.Address)
		// Nearly full but still writable, so that only the check of memory can stop fan-out.
		expect.NoError(t, client.SetRange(t.Context(), ballast[index], 100<<20, "x").Err())
		var used int
		_, err := fmt.Sscan(client.InfoMap(t.Context(), "memory").Item("Memory", "used_memory"), &used)
		expect.NoError(t, err)
		expect.NoError(t, client.ConfigSet(t.Context(), "maxmemory", fmt.Sprint(used+5<<20)).Err())
		harness.Eventually(t, "fan-out to stop", func() (harness.Answer, bool) {
			installed.Must(http.StatusAccepted, "POST /v1/events", anEvent, "repeated", "globex")
			answer := installed.Call("GET /readyz", "")
			return answer, answer.Status != http.StatusOK
		})
		installed.AwaitText("GET /readyz", "% of Redis's maxmemory")
		expect.NoError(t, client.Del(t.Context(), ballast[index]).Err())
		installed.AwaitText("GET /readyz", "ok\n")
	}
	installed.Must(http.StatusAccepted, "POST /v1/events", anEvent, "last", "globex")
	expect.Contains(t, string(receiver.AwaitAccepted(2)[1].Body), `"last"`)
}

// ballast has a key for each third of the slots.
var ballast = []string{"b", "c", "a"}

func TestDoctorJudgesARedisWithoutAnAppendOnlyFileByItsReplicas(t *testing.T) {
	t.Parallel()
	var open stack.RedisSetup
	master, replica := open.OwnRedis(t), open.Client(t, open.OwnRedis(t).Address)
	expect.NoError(t, open.Client(t, master.Address).ConfigSet(t.Context(), "appendonly", "no").Err())
	installed := harness.InstallOn(t, stack.KafkaAddress(t), master.Address)
	expect.Contains(t, run(t, installed, 1, "doctor"), "appendonly is off, so a restart loses")

	host, port, _ := strings.Cut(master.Address, ":")
	expect.NoError(t, replica.Do(t.Context(), "replicaof", host, port).Err())
	harness.Eventually(t, "the replica to follow", func() (string, bool) {
		link := replica.InfoMap(t.Context(), "replication").Item("Replication", "master_link_status")
		return link, link == "up"
	})
	expect.Contains(t, run(t, installed, 0, "doctor"), "appendonly is off", "replicas: 1")
}
