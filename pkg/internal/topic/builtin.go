package topic

import (
	"context"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/broker"
	"github.com/waybill-hq/waybill/topics"
)

// Timeout limits one plan and its application.
const Timeout = 30 * time.Second

// ApplyBuiltIn makes the built-in topics and any further inputs, for the commands that set up an installation of their own.
func ApplyBuiltIn(ctx context.Context, cluster broker.Cluster, inputs ...string) error {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	definitions, err := Parse([]byte(topics.Definitions))
	if err != nil {
		return err
	}
	admin, err := cluster.Admin()
	if err != nil {
		return err
	}
	defer admin.Close()
	changes, err := Plan(ctx, admin, cluster.Prefix, definitions, Overrides{})
	if err != nil {
		return err
	}
	for _, name := range inputs {
		changes = append(changes, Change{Topic: name, Action: Create, partitions: 1, replication: 1})
	}
	return Apply(ctx, admin, changes)
}
