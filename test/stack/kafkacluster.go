package stack

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

const clusterNodes = 3

// The broker's session is a third shorter than Kafka's default, and leaders go back to their preferred nodes only on request.
const nodeProperties = `process.roles=broker,controller
node.id=%d
listeners=%s
advertised.listeners=%s
listener.security.protocol.map=%s
inter.broker.listener.name=DIRECT
controller.listener.names=CONTROLLER
controller.quorum.voters=%s
log.dirs=%s
min.insync.replicas=2
offsets.topic.num.partitions=3
offsets.topic.replication.factor=3
group.initial.rebalance.delay.ms=0
broker.session.timeout.ms=6000
broker.heartbeat.interval.ms=1000
auto.leader.rebalance.enable=false
num.network.threads=1
num.io.threads=2
background.threads=2
log.cleaner.dedupe.buffer.size=4194304
log.index.size.max.bytes=65536
`

// KafkaCluster is three Apache Kafka nodes with min.insync.replicas=2.
type KafkaCluster struct {
	// Nodes are in the order of their ids, from 0. Their addresses pass no proxy.
	Nodes []*Server
	// Routes are separate ways into the cluster, each with a proxy for every node.
	// A client that starts on one stays on it, so that one client's network can fail alone.
	Routes [][]Proxy
}

// StartKafkaCluster returns once every node answers. The caller calls Kill, even after an error.
func StartKafkaCluster(directory string, network *Toxiproxy, routes int) (*KafkaCluster, error) {
	cluster := &KafkaCluster{Routes: make([][]Proxy, routes)}
	if err := Install(); err != nil {
		return cluster, err
	}
	jars, err := CurrentKafka.jars()
	if err != nil {
		return cluster, err
	}
	var controllers, voters []string
	for id := range clusterNodes {
		address, err := LastingAddress()
		if err != nil {
			return cluster, err
		}
		controllers, voters = append(controllers, address), append(voters, fmt.Sprintf("%d@%s", id, address))
	}
	var formats [][]string
	for id := range clusterNodes {
		home := filepath.Join(directory, fmt.Sprint("kafka-", id))
		direct, err := LastingAddress()
		if err != nil {
			return cluster, err
		}
		listeners, advertised := "CONTROLLER://"+controllers[id]+",DIRECT://"+direct, "DIRECT://"+direct
		protocols := "CONTROLLER:PLAINTEXT,DIRECT:PLAINTEXT"
		for route := range routes {
			upstream, err := LastingAddress()
			if err != nil {
				return cluster, err
			}
			proxy, err := network.Add(upstream)
			if err != nil {
				return cluster, err
			}
			cluster.Routes[route] = append(cluster.Routes[route], proxy)
			name := fmt.Sprint(",ROUTE", route)
			listeners, advertised, protocols = listeners+name+"://"+upstream, advertised+name+"://"+proxy.Address, protocols+name+":PLAINTEXT"
		}
		properties := filepath.Join(home, "server.properties")
		content := fmt.Sprintf(nodeProperties, id, listeners, advertised, protocols, strings.Join(voters, ","), filepath.Join(home, "data"))
		if err := errors.Join(os.MkdirAll(home, 0o755), os.WriteFile(properties, []byte(content), 0o644)); err != nil {
			return cluster, err
		}
		java := func(arguments ...string) []string {
			return append([]string{
				"java", "-Xms192m", "-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1",
				"-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", filepath.Join(jars, "*"),
			}, arguments...)
		}
		formats = append(formats, java("kafka.tools.StorageTool", "format", "-t", "d2F5YmlsbC10ZXN0LXN0Yw", "-c", properties))
		cluster.Nodes = append(cluster.Nodes, &Server{Address: direct, directory: home, command: java("kafka.Kafka", properties), answers: nodeAnswers(direct)})
	}
	if err := onEveryNode(func(id int) error { return run(formats[id][0], formats[id][1:]...) }); err != nil {
		return cluster, err
	}
	return cluster, cluster.Start()
}

// Start runs the nodes together, since none answers without a quorum.
func (c *KafkaCluster) Start() error {
	return onEveryNode(func(id int) error { return c.Nodes[id].Start() })
}

// Kill ends every node as a crash would.
func (c *KafkaCluster) Kill() {
	for _, node := range c.Nodes {
		node.Kill()
	}
}

func onEveryNode(do func(id int) error) error {
	failures := make([]error, clusterNodes)
	var running sync.WaitGroup
	for id := range clusterNodes {
		running.Go(func() { failures[id] = do(id) })
	}
	running.Wait()
	return errors.Join(failures...)
}
