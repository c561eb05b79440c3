//go:build full

package faults

import (
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// The dead master stays dead, and in the cluster's list. It is the one with the registry, which every role needs.
var clusterFailover = fault{name: "a Redis Cluster's master killed", cost: latestAgain, setting: setting{cluster: true}, inject: func(w *world) {
	ctx := w.t.Context()
	holder, err := w.store().(*redis.ClusterClient).MasterForKey(ctx, w.Prefix+":v1:{registry}:marker")
	w.must(err)
	index := slices.IndexFunc(w.cluster.Nodes, func(node *stack.Server) bool { return node.Address == holder.Options().Addr })
	replica := stack.RedisSetup{}.Client(w.t, w.cluster.Nodes[index+len(w.cluster.Nodes)/2].Address)
	w.cluster.Nodes[index].Kill()
	harness.Eventually(w.t, "the promotion", func() (string, bool) {
		role := replica.InfoMap(ctx, "replication").Item("Replication", "role")
		return role, role == "master"
	})
	w.mended()
}}
