package stack

import (
	"fmt"
	"net"
	"strconv"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/test/expect"
)

const (
	clusterSlots   = 16384
	clusterMasters = 3
)

// RedisCluster is three masters that share the slots evenly. Their replicas, if any, follow them in Nodes.
type RedisCluster struct{ Nodes []*Server }

// OwnCluster returns once every node serves its slots.
func (s RedisSetup) OwnCluster(t testing.TB) *RedisCluster {
	return s.ownCluster(t, clusterMasters, "")
}

// OwnClusterWithReplicas returns once each master has a replica that can take over. A master counts as down after two seconds.
func (s RedisSetup) OwnClusterWithReplicas(t testing.TB) *RedisCluster {
	return s.ownCluster(t, 2*clusterMasters, "cluster-node-timeout 2000\n")
}

func (s RedisSetup) ownCluster(t testing.TB, size int, lines string) *RedisCluster {
	t.Helper()
	cluster := &RedisCluster{}
	var clients []*redis.Client
	for index := range size {
		busPort, err := FreePort()
		expect.NoError(t, err)
		node := s.own(t, s.nodeLines()+lines+fmt.Sprintf("cluster-enabled yes\ncluster-port %d\ncluster-announce-ip 127.0.0.1\n", busPort), false)
		client := s.Client(t, node.Address)
		if index < clusterMasters {
			expect.NoError(t, client.ClusterAddSlotsRange(t.Context(), index*clusterSlots/clusterMasters, (index+1)*clusterSlots/clusterMasters-1).Err())
		}
		host, port, _ := net.SplitHostPort(node.Address)
		for _, earlier := range clients {
			expect.NoError(t, earlier.Do(t.Context(), "cluster", "meet", host, port, strconv.Itoa(busPort)).Err())
		}
		cluster.Nodes, clients = append(cluster.Nodes, node), append(clients, client)
	}
	for _, client := range clients {
		awaitReply(t, client, "cluster_state:ok", "cluster", "info")
	}
	for index, replica := range clients[clusterMasters:] {
		expect.NoError(t, replica.ClusterReplicate(t.Context(), clients[index].ClusterMyID(t.Context()).Val()).Err())
		awaitReply(t, replica, "master_link_status:up", "info", "replication")
		// A master votes only for a replica that it knows as one.
		for _, client := range clients[:clusterMasters] {
			awaitReply(t, client, cluster.Nodes[clusterMasters+index].Address, "cluster", "replicas", clients[index].ClusterMyID(t.Context()).Val())
		}
	}
	return cluster
}

// Environment has the variable that leads Waybill to the cluster.
func (c *RedisCluster) Environment() []string {
	return []string{"WAYBILL_REDIS_CLUSTER=" + addressList(c.Nodes)}
}
