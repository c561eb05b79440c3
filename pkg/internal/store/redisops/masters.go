// Package redisops has what go-redis leaves to its callers: asking each master, and running scripts in a pipeline.
package redisops

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/redis/go-redis/v9"
)

// Masters returns a client of each master that holds data, which belongs to the given one and is not to be closed.
// A cluster's own client would send a command without a key to only one of them.
func Masters(ctx context.Context, client redis.UniversalClient) (masters []redis.UniversalClient, _ error) {
	cluster, isCluster := client.(*redis.ClusterClient)
	if !isCluster {
		return []redis.UniversalClient{client}, nil
	}
	var mutex sync.Mutex
	err := cluster.ForEachMaster(ctx, func(_ context.Context, master *redis.Client) error {
		mutex.Lock()
		defer mutex.Unlock()
		masters = append(masters, master)
		return nil
	})
	if err != nil {
		return nil, err
	}
	// A master that has been replaced stays in the cluster's list, without slots, until someone makes the others forget it.
	ranges, err := cluster.ClusterSlots(ctx).Result() //nolint:staticcheck // Redis 6.2 has no CLUSTER SHARDS.
	holders := map[string]bool{}
	for _, each := range ranges {
		if len(each.Nodes) > 0 {
			holders[each.Nodes[0].Addr] = true
		}
	}
	holding := slices.DeleteFunc(slices.Clone(masters), func(master redis.UniversalClient) bool {
		options := master.(*redis.Client).Options()
		return !holders[options.Addr] && !holders[options.NodeAddress]
	})
	if len(holding) == 0 {
		// The cluster names its nodes in another way than the client does.
		return masters, err
	}
	return holding, err
}

// FullShare is the MemoryShare beyond which no new deliveries are made, so that the ledger has room and backlogs drain.
const FullShare = 0.9

// MemoryShare returns the part of its maxmemory that the fullest master uses. One that will not tell, or has no limit, counts as empty.
func MemoryShare(ctx context.Context, client redis.UniversalClient) (fullest float64, _ error) {
	masters, err := Masters(ctx, client)
	if err != nil {
		return 0, fmt.Errorf("reaching Redis: %w", err)
	}
	for _, master := range masters {
		command := redis.NewInfoCmd(ctx, "info", "memory")
		err := master.Process(ctx, command)
		if _, refused := errors.AsType[redis.Error](err); err != nil && !refused {
			return 0, fmt.Errorf("reaching Redis: %w", err)
		}
		share, _ := ShareOf(command.Val()["Memory"])
		fullest = max(fullest, share)
	}
	return fullest, nil
}

// ShareOf returns the part of maxmemory in use, by the lines of INFO. Like Redis, it leaves out the buffers for replicas and the append-only file.
func ShareOf(info map[string]string) (share float64, limited bool) {
	bytes := func(name string) float64 {
		number, _ := strconv.ParseFloat(info[name], 64) // A line that is missing counts as 0.
		return number
	}
	if bytes("maxmemory") <= 0 {
		return 0, false
	}
	return max(0, bytes("used_memory")-bytes("mem_not_counted_for_evict")) / bytes("maxmemory"), true
}
