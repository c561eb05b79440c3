package registry

import (
	"context"
	"fmt"
	"strconv"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// noTopicID is what a broker without topic ids gives for every topic.
const noTopicID = "AAAAAAAAAAAAAAAAAAAAAA=="

// Home is the deliveries topic that the ledgers' offsets point into.
type Home struct {
	TopicID string
	// ClusterID stands in on a broker without topic ids. It is empty in what release 0.2.0 stored.
	ClusterID string
}

// Is says whether a stored Home is the one that Kafka shows now. A broker can have gained topic ids since.
func (h Home) Is(current Home) bool {
	if h.TopicID != noTopicID {
		return h.TopicID == current.TopicID
	}
	if h.ClusterID == "" {
		return current.TopicID == noTopicID
	}
	return h.ClusterID == current.ClusterID
}

// String tells one Home from any other.
func (h Home) String() string {
	if h.TopicID == noTopicID {
		return "the topic of the cluster " + h.ClusterID
	}
	return h.TopicID
}

var (
	installScript = redis.NewScript(`
if ARGV[1] == 'create' and redis.call('EXISTS', KEYS[1]) == 0 then
  redis.call('HSET', KEYS[1], 'format', ARGV[2], 'deliveries_topic', ARGV[3], 'cluster', ARGV[4], 'version', '1')
end
local marker = redis.call('HMGET', KEYS[1], 'format', 'deliveries_topic', 'cluster')
return {marker[1] or '', marker[2] or '', marker[3] or ''}`)
	rehomeScript = redis.NewScript(`
if redis.call('HGET', KEYS[1], 'deliveries_topic') == ARGV[1] then redis.call('HSET', KEYS[1], 'deliveries_topic', ARGV[2], 'cluster', ARGV[3]) end
return 1`)
)

// Install writes the marker of a new installation, or checks the one that is there.
// hasRun says whether Kafka shows earlier work, which a missing marker contradicts.
func (r *Registry) Install(ctx context.Context, home Home, hasRun bool) error {
	mode := "create"
	if hasRun {
		mode = "check"
	}
	marker, err := installScript.Run(ctx, r.client, r.keys()[:1], mode, format, home.TopicID, home.ClusterID).StringSlice()
	if err != nil {
		return fmt.Errorf("reaching Redis: %w", err)
	}
	switch stored := (Home{TopicID: marker[1], ClusterID: marker[2]}); {
	case marker[0] == "":
		return ErrLost
	case marker[0] != strconv.Itoa(format):
		return newerFormat(marker[0])
	case !stored.Is(home):
		return fmt.Errorf("%s is not the topic that the ledger in Redis points into, so it was recreated or is on another cluster: "+
			"check WAYBILL_KAFKA_BROKERS, or start afresh under another WAYBILL_PREFIX", r.prefix.Topic(names.Deliveries))
	case stored.TopicID == noTopicID && stored != home:
		if err := rehomeScript.Run(ctx, r.client, r.keys()[:1], noTopicID, home.TopicID, home.ClusterID).Err(); err != nil {
			return fmt.Errorf("reaching Redis: %w", err)
		}
	}
	return r.Sync(ctx)
}
