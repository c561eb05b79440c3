package dedupe

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"
)

// Input is one partition of an input topic.
type Input struct {
	Topic     string
	Partition int32
}

func (i Input) field() string { return i.Topic + "/" + strconv.Itoa(int(i.Partition)) }

// Anchor ties an input's offsets to what they held. Marks and watermarks call a record a repeat by its
// position, which is only sound while the anchored record is still in its place. The JSON names are a stored format.
type Anchor struct {
	// SourceID is what the input's deliveries carry as their origin. It is the topic's id, unless that could not tell two logs apart.
	SourceID [16]byte `json:"source_id"`
	// TopicID is zero on a broker that has none.
	TopicID [16]byte `json:"topic_id"`
	// These describe the furthest record that fan-out has handled. Offset is -1 before the first.
	Epoch       int32  `json:"epoch"`
	Offset      int64  `json:"offset"`
	Fingerprint uint64 `json:"fingerprint"`
}

// inventedPrefix starts each SourceID that is no topic's id.
const inventedPrefix = "wayb"

// InventID derives a SourceID from a text that no other log has.
func InventID(seed []byte) (id [16]byte) {
	sum := sha256.Sum256(seed)
	copy(id[copy(id[:], inventedPrefix):], sum[:])
	return id
}

// Invented says whether an id is from InventID.
func Invented(id [16]byte) bool { return string(id[:len(inventedPrefix)]) == inventedPrefix }

// distrustField is no input's, since those have a slash.
const distrustField = "distrust"

// DistrustTopicIDs makes inputs without an anchor get invented ids. It is for a restore that finds such ids in use, and cannot tell whose they were.
func (s Store) DistrustTopicIDs(ctx context.Context) error {
	return s.Client.HSet(ctx, s.anchorsKey(), distrustField, "").Err()
}

// TrustsTopicIDs is true until DistrustTopicIDs is called.
func (s Store) TrustsTopicIDs(ctx context.Context) (bool, error) {
	distrusts, err := s.Client.HExists(ctx, s.anchorsKey(), distrustField).Result()
	return !distrusts, err
}

func (s Store) anchorsKey() string { return s.Prefix.Key("inputs", "anchors") }

// Anchor returns nil for an input that has none.
func (s Store) Anchor(ctx context.Context, input Input) (anchor *Anchor, _ error) {
	value, err := s.Client.HGet(ctx, s.anchorsKey(), input.field()).Bytes()
	if errors.Is(err, redis.Nil) {
		return nil, nil
	}
	if err == nil {
		err = json.Unmarshal(value, &anchor)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the anchor of %s from Redis: %w", input.field(), err)
	}
	return anchor, nil
}

// SaveAnchors takes one round trip.
func (s Store) SaveAnchors(ctx context.Context, anchors map[Input]Anchor) error {
	fields := make(map[string]string, len(anchors))
	for input, anchor := range anchors {
		value, err := json.Marshal(anchor)
		if err != nil {
			return err
		}
		fields[input.field()] = string(value)
	}
	if err := s.Client.HSet(ctx, s.anchorsKey(), fields).Err(); err != nil {
		return fmt.Errorf("writing the inputs' anchors to Redis: %w", err)
	}
	return nil
}
