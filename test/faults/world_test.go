//go:build full

package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

const (
	processCount = 3
	partitions   = 6
)

// setting is how an installation differs from the usual one.
type setting struct {
	// sentinel replaces the single Redis, and its proxies, with a primary, a replica and Sentinels.
	sentinel bool
	// cluster replaces it with three masters and their replicas.
	cluster bool
	// smallDisk puts the history on a filesystem that can be filled.
	smallDisk   bool
	environment []string
	// binary runs the first processes, if it is not this tree's.
	binary string
}

// world is one installation on the shared Kafka, with a Redis of its own.
type world struct {
	*harness.Installation
	t     *testing.T
	admin *kadm.Client
	load  *load
	// store returns a client of the primary, past the proxies.
	store        func() redis.UniversalClient
	redisServer  *stack.Server
	redisProxies []stack.Proxy
	sentinels    *stack.Sentinels
	cluster      *stack.RedisCluster
	disk         stack.Disk
	// processes has nil for a slot that is empty. Each slot has its own proxies.
	processes [processCount]*process
	launched  int
	judged    verdict

	// mutex guards what two faults of a mix share.
	mutex    sync.Mutex
	random   *rand.Rand
	mendedAt time.Time
}

type process struct {
	*harness.Process
	harness.API
}

// newWorld returns once three processes share the work.
func newWorld(t *testing.T, wanted setting) *world {
	shared.once.Do(func() { shared.err = startShared() })
	w := &world{t: t, random: rand.New(rand.NewPCG(*seed, 1))}
	w.must(shared.err)
	redisAddress, access := w.startRedis(wanted)
	w.Installation = harness.InstallOn(t, shared.kafka.Nodes[0].Address, redisAddress, "--partitions", strconv.Itoa(partitions))
	w.Environment = slices.Concat(w.Environment, access, wanted.environment)
	if wanted.smallDisk {
		w.disk = stack.NewDisk(t, diskMebibytes)
		w.Environment = append(w.Environment, "WAYBILL_DATA_DIR="+w.disk.Path)
	}
	w.admin = kadm.NewClient(w.Client(directSeeds()))
	t.Cleanup(w.deleteTopics)
	w.awaitReplicas()
	w.Binary = wanted.binary
	w.fill()
	w.load = newLoad(w)
	w.awaitBalance()
	return w
}

func (w *world) startRedis(wanted setting) (address string, environment []string) {
	if wanted.cluster {
		w.cluster = stack.RedisSetup{}.OwnClusterWithReplicas(w.t)
		options := &redis.ClusterOptions{ClusterStateReloadInterval: time.Second}
		for _, node := range w.cluster.Nodes {
			options.Addrs = append(options.Addrs, node.Address)
		}
		client := redis.NewClusterClient(options)
		w.t.Cleanup(func() { client.Close() })
		w.store = func() redis.UniversalClient { return client }
		return w.cluster.Nodes[0].Address, w.cluster.Environment()
	}
	if wanted.sentinel {
		w.sentinels = stack.RedisSetup{}.OwnSentinels(w.t)
		clients := map[*stack.Server]*redis.Client{}
		for _, node := range w.sentinels.Nodes {
			clients[node] = stack.RedisSetup{}.Client(w.t, node.Address)
		}
		w.store = func() redis.UniversalClient { return clients[w.sentinels.Master()] }
		return w.sentinels.Master().Address, w.sentinels.Environment()
	}
	address, err := stack.LastingAddress()
	w.must(err)
	w.redisServer, err = stack.NewRedis(w.t.TempDir(), int(netip.MustParseAddrPort(address).Port()))
	w.must(err)
	w.must(w.redisServer.Start())
	w.t.Cleanup(w.redisServer.Kill)
	client := redis.NewClient(&redis.Options{Addr: address})
	w.t.Cleanup(func() { client.Close() })
	w.store = func() redis.UniversalClient { return client }
	for range processCount {
		proxy, err := shared.network.Add(address)
		w.must(err)
		w.redisProxies = append(w.redisProxies, proxy)
	}
	return address, nil
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) choose(count int) int {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.random.IntN(count)
}

// mended marks the end of an outage, from which the time to resume counts.
func (w *world) mended() {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.mendedAt = time.Now()
}

// start puts a new process in a slot, and waits until it is ready. With -artifacts, its log is kept.
func (w *world) start(slot int) {
	var brokers []string
	for _, proxy := range shared.kafka.Routes[slot] {
		brokers = append(brokers, proxy.Address)
	}
	arguments := []string{"--kafka-brokers", strings.Join(brokers, ",")}
	if w.redisProxies != nil {
		arguments = append(arguments, "--redis-url", "redis://"+w.redisProxies[slot].Address)
	}
	started := w.Start(arguments...)
	w.processes[slot] = &process{started, w.API}
	w.launched++
	log := filepath.Join(w.t.ArtifactDir(), fmt.Sprintf("process-%d-in-slot-%d.log", w.launched, slot))
	w.t.Cleanup(func() { w.must(os.WriteFile(log, []byte(started.Output()), 0o600)) })
	started.AwaitOutput(`"msg":"ready"`)
}

// fill starts a process in each empty slot.
func (w *world) fill() {
	for slot, running := range w.processes {
		if running == nil {
			w.start(slot)
		}
	}
}

func (w *world) running() []*process {
	return slices.DeleteFunc(slices.Clone(w.processes[:]), func(each *process) bool { return each == nil })
}

// awaitBalance waits until every process is ready and has its share of the deliveries partitions.
func (w *world) awaitBalance() {
	w.t.Helper()
	running := w.running()
	harness.Eventually(w.t, "the processes to be ready and share the partitions", func() (string, bool) {
		time.Sleep(pollPause)
		for index, each := range running {
			readiness, owned := each.Call("GET /readyz", "").Body, each.Metric("waybill_sender_partitions")
			if readiness != "ok\n" || owned != float64(partitions/len(running)) {
				return fmt.Sprintf("running process %d owns %v and says %s", index, owned, readiness), false
			}
		}
		return "", true
	})
}

// pollPause keeps the polling of servers from becoming a load of its own.
const pollPause = 200 * time.Millisecond

// awaitIdle waits until every ledger has read its whole partition, and holds no delivery.
func (w *world) awaitIdle() {
	w.t.Helper()
	ctx, topic := w.t.Context(), w.Prefix+".deliveries"
	harness.Eventually(w.t, "the ledgers to be empty", func() (string, bool) {
		time.Sleep(pollPause)
		ends, err := w.admin.ListEndOffsets(ctx, topic)
		if err = errors.Join(err, ends.Error()); err != nil || len(ends[topic]) != partitions {
			return fmt.Sprintf("the ends of %d partitions, and the error %v", len(ends[topic]), err), false
		}
		for partition, end := range ends[topic] {
			fields := w.store().HGetAll(ctx, fmt.Sprintf("%s:v1:{ledger.%d}:state", w.Prefix, partition)).Val()
			if fields["position"] != strconv.FormatInt(end.Offset, 10) {
				return fmt.Sprintf("ledger %d at %s of %d", partition, fields["position"], end.Offset), false
			}
			for field := range fields {
				if strings.HasPrefix(field, "page:") {
					return fmt.Sprintf("ledger %d with %s", partition, field), false
				}
			}
		}
		return "", true
	})
}

// deleteTopics keeps the shared cluster from slowing down with each test.
func (w *world) deleteTopics() {
	ctx, cancel := context.WithTimeout(context.Background(), harness.Patience)
	defer cancel()
	topics, err := w.admin.ListTopics(ctx)
	w.must(err)
	_, err = w.admin.DeleteTopics(ctx, slices.DeleteFunc(topics.Names(), func(name string) bool { return !strings.HasPrefix(name, w.Prefix+".") })...)
	w.must(err)
}
