package stack

import (
	"context"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

// Topics are created automatically, as on many clusters, so that a test notices a client that asks for it.
const kafkaProperties = `process.roles=broker,controller
node.id=1
listeners=PLAINTEXT://%[1]s,CONTROLLER://%[2]s
advertised.listeners=PLAINTEXT://%[1]s
controller.listener.names=CONTROLLER
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
controller.quorum.voters=1@%[2]s
log.dirs=%[3]s
auto.create.topics.enable=true
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
share.coordinator.state.topic.replication.factor=1
share.coordinator.state.topic.min.isr=1
group.initial.rebalance.delay.ms=0
`

// NewKafka prepares one Apache Kafka node in KRaft mode, with its data in directory.
func NewKafka(directory string, port int) (*Server, error) {
	return NewKafkaWith(directory, port, func(string) string { return "" })
}

// NewKafkaWith takes properties that override the usual ones, given the controller's address.
func NewKafkaWith(directory string, port int, overrides func(controller string) string) (*Server, error) {
	return CurrentKafka.newNode(directory, port, overrides)
}

// Own starts a node of this build for one test. The properties are added to the usual ones.
func (b KafkaBuild) Own(t testing.TB, properties string) *Server {
	t.Helper()
	return Own(t, func(directory string, port int) (*Server, error) {
		return b.newNode(directory, port, func(string) string { return properties })
	})
}

func (b KafkaBuild) newNode(directory string, port int, overrides func(controller string) string) (*Server, error) {
	if err := Install(); err != nil {
		return nil, err
	}
	jars, err := b.jars()
	if err != nil {
		return nil, err
	}
	if err := prepare(directory, port); err != nil {
		return nil, err
	}
	controllerPort, err := FreePort()
	if err != nil {
		return nil, err
	}
	properties := filepath.Join(directory, "server.properties")
	content := fmt.Sprintf(kafkaProperties, loopback(port), loopback(controllerPort), filepath.Join(directory, "data")) + overrides(loopback(controllerPort))
	if err := os.WriteFile(properties, []byte(content), 0o644); err != nil {
		return nil, err
	}
	classPath := filepath.Join(jars, "*")
	if err := run("java", "-XX:TieredStopAtLevel=1", "-cp", classPath, "kafka.tools.StorageTool", "format",
		"--ignore-formatted", "-t", clusterID(port), "-c", properties); err != nil {
		return nil, err
	}
	return &Server{
		Address:   loopback(port),
		directory: directory,
		command: []string{"java", "-Xms512m", "-Xmx1g", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
			"-cp", classPath, "kafka.Kafka", properties},
		answers: nodeAnswers(loopback(port)),
	}, nil
}

func nodeAnswers(address string) func(context.Context) error {
	return func(ctx context.Context) error {
		client, err := kgo.NewClient(kgo.SeedBrokers(address))
		if err != nil {
			return err
		}
		defer client.Close()
		return client.Ping(ctx)
	}
}

// clusterID differs between nodes that run side by side, and stays the same for a directory that is used again.
func clusterID(port int) string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "waybill-%08d", port))
}
