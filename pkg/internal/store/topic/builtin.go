package topic

import (
	"context"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/topics"
)

// Timeout limits one plan and its application.
const Timeout = 30 * time.Second

// BuiltIn returns the definitions of topics/topics.yaml.
func BuiltIn() Definitions {
	definitions, err := Parse([]byte(topics.Definitions))
	if err != nil {
		panic(err)
	}
	return definitions
}

// ApplyBuiltIn makes the built-in topics and any further inputs, for the commands that set up an installation of their own.
func ApplyBuiltIn(ctx context.Context, cluster kafka.Cluster, inputs ...string) error {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	admin, err := cluster.Admin()
	if err != nil {
		return err
	}
	defer admin.Close()
	changes, err := Planner{Admin: admin, Prefix: cluster.Prefix, Definitions: BuiltIn()}.Plan(ctx)
	if err != nil {
		return err
	}
	for _, name := range inputs {
		changes = append(changes, Change{Topic: name, Action: Create, partitions: 1, replication: 1})
	}
	return Apply(ctx, admin, changes)
}
