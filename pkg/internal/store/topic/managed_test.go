package topic

import (
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/test/expect"
)

// Neither Redpanda nor a managed service can be run here, so the embedded broker acts as their manuals say that they do.
func TestAPlanComesCleanOnAClusterThatKeepsItsReplicationToItself(t *testing.T) {
	broker, err := kfake.NewCluster(kfake.NumBrokers(3))
	expect.NoError(t, err)
	defer broker.Close()
	// The broker runs one control function at a time.
	stored := map[string][]kmsg.CreateTopicsRequestTopicConfig{}
	broker.ControlKey(kmsg.CreateTopics.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		broker.KeepControl()
		wanted := request.(*kmsg.CreateTopicsRequest).Topics[0]
		if !slices.ContainsFunc(wanted.Configs, func(each kmsg.CreateTopicsRequestTopicConfig) bool {
			return slices.Contains(replicationKeys, each.Name)
		}) {
			stored[wanted.Topic] = wanted.Configs
			return nil, nil, false
		}
		response := request.ResponseKind().(*kmsg.CreateTopicsResponse)
		response.Topics = []kmsg.CreateTopicsResponseTopic{{Topic: wanted.Topic, ErrorCode: kerr.PolicyViolation.Code}}
		return response, nil, true
	})
	broker.ControlKey(kmsg.DescribeConfigs.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		broker.KeepControl()
		response := request.ResponseKind().(*kmsg.DescribeConfigsResponse)
		for _, asked := range request.(*kmsg.DescribeConfigsRequest).Resources {
			told := kmsg.DescribeConfigsResponseResource{ResourceType: asked.ResourceType, ResourceName: asked.ResourceName}
			for _, each := range stored[asked.ResourceName] {
				told.Configs = append(told.Configs, kmsg.DescribeConfigsResponseResourceConfig{Name: each.Name, Value: each.Value})
			}
			response.Resources = append(response.Resources, told)
		}
		return response, nil, true
	})

	cluster := kafka.Cluster{Brokers: broker.ListenAddrs(), Prefix: "managed", Logger: zap.NewNop()}
	expect.NoError(t, ApplyBuiltIn(t.Context(), cluster))
	admin, err := cluster.Admin()
	expect.NoError(t, err)
	defer admin.Close()
	changes, err := Planner{Admin: admin, Prefix: cluster.Prefix, Definitions: BuiltIn()}.Plan(t.Context())
	if err != nil || len(changes) > 0 {
		t.Errorf("the second plan has %+v, %v", changes, err)
	}
}
