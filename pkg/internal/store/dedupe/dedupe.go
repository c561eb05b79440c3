// Package dedupe remembers event ids in Redis for a window of time.
package dedupe

import (
	"context"
	"crypto/sha256"
	_ "embed"
	"encoding/binary"
	"fmt"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
)

// Format 1. An id is a field in one of 65,536 small hashes, which Redis packs tightly.
// Two bytes of a hash of partner and id choose the bucket, and ten more are the field.
// Buckets are grouped in slots, so that a batch is a few calls even on a cluster.
const (
	buckets    = 1 << 16
	slots      = 8
	fieldBytes = 10
	ownerBytes = 8
)

var (
	//go:embed mark.lua
	markSource string
	markScript = redis.NewScript(markSource)
)

// Store marks the ids of one installation.
type Store struct {
	Client redis.UniversalClient
	Prefix names.Prefix
	Window time.Duration
}

// Sighting is one record's claim to an event id.
type Sighting struct {
	PartnerID, EventID string
	Origin             delivery.Origin
}

// Duplicates marks the ids in one round trip, and says for each sighting whether another record
// had its id first. A record recognises its own mark, so a repeated call gives the same answer.
func (s Store) Duplicates(ctx context.Context, sightings []Sighting) ([]bool, error) {
	calls, members := s.callsFor(sightings, owner)
	replies, err := redisops.RunScripts(ctx, s.Client, markScript, calls)
	if err != nil {
		return nil, fmt.Errorf("marking event ids in Redis: %w", err)
	}
	duplicates := make([]bool, len(sightings))
	for call, reply := range replies {
		positions, err := reply.Int64Slice()
		if err != nil {
			return nil, err
		}
		for _, position := range positions {
			duplicates[members[call][position-1]] = true
		}
	}
	return duplicates, nil
}

// callsFor groups sightings by slot. members has, for each call, the indexes of its sightings.
func (s Store) callsFor(sightings []Sighting, argument func(delivery.Origin) []byte) (calls []redisops.ScriptCall, members [][]int) {
	var callOf [slots]int // One more than the index into calls.
	for index, sighting := range sightings {
		// A partner's id has no slash, so no two pairs give the same text.
		sum := sha256.Sum256([]byte(sighting.PartnerID + "/" + sighting.EventID))
		bucket := int(binary.BigEndian.Uint16(sum[:]))
		slot := bucket % slots
		if callOf[slot] == 0 {
			calls, members = append(calls, redisops.ScriptCall{Arguments: []any{int64(s.Window.Seconds())}}), append(members, nil)
			callOf[slot] = len(calls)
		}
		call := &calls[callOf[slot]-1]
		call.Keys = append(call.Keys, s.bucketKeys(bucket)...)
		call.Arguments = append(call.Arguments, sum[2:2+fieldBytes], argument(sighting.Origin))
		members[callOf[slot]-1] = append(members[callOf[slot]-1], index)
	}
	return calls, members
}

func (s Store) bucketKeys(bucket int) []string {
	key := s.Prefix.Key("seen."+strconv.Itoa(bucket%slots), strconv.FormatInt(int64(bucket), 16))
	return []string{key + "a", key + "b"}
}

func owner(source delivery.Origin) []byte {
	position := append(make([]byte, 0, 32), source.ID[:]...)
	position = binary.BigEndian.AppendUint32(position, uint32(source.Partition))
	position = binary.BigEndian.AppendUint32(position, uint32(source.Epoch))
	sum := sha256.Sum256(binary.BigEndian.AppendUint64(position, uint64(source.Offset)))
	return sum[:ownerBytes]
}
