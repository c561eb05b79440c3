// Package kafka makes Kafka clients with the settings that Waybill's promises rest on.
package kafka

import (
	"errors"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/plugin/kzap"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// maxBatchExpansion bounds what one compressed batch can make a reader allocate.
const maxBatchExpansion = 256 << 20

// Cluster is how to reach one installation's topics.
type Cluster struct {
	Brokers []string
	Prefix  names.Prefix
	Logger  *zap.Logger
	// Access has the options for TLS and SASL.
	Access []kgo.Opt
	// Compression is nil for that of kgo.
	Compression *kgo.CompressionCodec
	// OnLoss is told of records that Kafka removed before a group had read them.
	OnLoss func(records int64)
}

// Client returns a client that never creates a topic.
func (c Cluster) Client(options ...kgo.Opt) (*kgo.Client, error) {
	if c.Compression != nil {
		// kgo writes to the list in this option, so clients cannot share one.
		options = append(slices.Clip(options), kgo.ProducerBatchCompression(*c.Compression))
	}
	return kgo.NewClient(slices.Concat([]kgo.Opt{
		kgo.SeedBrokers(c.Brokers...),
		kgo.ClientID(string(c.Prefix)),
		kgo.WithLogger(kzap.New(c.Logger.Named("kafka"), kzap.Level(kgo.LogLevelError))),
		kgo.DisableClientMetrics(),
		kgo.MetadataMinAge(250 * time.Millisecond),
		// Partitions that `waybill topics apply` adds must be noticed soon.
		kgo.MetadataMaxAge(10 * time.Second),
		kgo.RetryBackoffFn(func(tries int) time.Duration { return 50 * time.Millisecond << min(tries, 4) }),
		kgo.MaxDecompressBatchBytes(maxBatchExpansion),
	}, c.Access, options)...)
}

// Admin returns an admin client, which the caller closes.
func (c Cluster) Admin() (*kadm.Client, error) {
	client, err := c.Client()
	if err != nil {
		return nil, err
	}
	return kadm.NewClient(client), nil
}

// Partial drops an error that still left some results, so that one partition without a leader does not stop work on the others.
func Partial(err error) error {
	if shards, ok := errors.AsType[*kadm.ShardErrors](err); ok && !shards.AllFailed {
		return nil
	}
	return err
}
