// Package record owns what Waybill writes to its own topics: the types, their
// Avro encoding, and the topic, partition and headers that each gets.
package record

import (
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/cespare/xxhash/v2"
	"github.com/linkedin/goavro/v2"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/schemas"
)

const (
	// MaxBatchBytes is the max.message.bytes that every topic needs: the largest data, and room for the rest.
	MaxBatchBytes = 2 << 20

	formatHeader  = "waybill-format"
	formatVersion = 1
)

// ErrNewerFormat means that a later release wrote the record. It must wait for that release, not be passed over.
var ErrNewerFormat = errors.New("a newer release of Waybill wrote this record; upgrade this process")

// formatHeaders is shared by records and never changed. Its capacity makes an append copy it.
var formatHeaders = []kgo.RecordHeader{{Key: formatHeader, Value: []byte(strconv.Itoa(formatVersion))}}

func init() {
	// goavro allocates a map or array from the count that the input claims.
	goavro.MaxBlockCount = 1 << 16
}

// Codec compiles one of the built-in Avro schemas.
func Codec(file string) *goavro.Codec {
	schema, err := schemas.Files.ReadFile(file)
	if err != nil {
		panic(err)
	}
	codec, err := goavro.NewCodec(string(schema))
	if err != nil {
		panic(fmt.Sprintf("schemas/%s: %v", file, err))
	}
	return codec
}

// fields is goavro's form of a record. It stays inside this package.
type fields = map[string]any

func encode(codec *goavro.Codec, sizeHint int, values fields) []byte {
	value, err := codec.SingleFromNative(make([]byte, 0, sizeHint), values)
	if err != nil {
		// The values come from typed fields, so only a schema that disagrees with this package gets here.
		panic(err)
	}
	return value
}

func decode(codec *goavro.Codec, value []byte) (fields, error) {
	native, rest, err := codec.NativeFromSingle(value)
	if err != nil {
		return nil, fmt.Errorf("not one of Waybill's records: %w", err)
	}
	if len(rest) > 0 {
		return nil, fmt.Errorf("%d bytes follow the Avro record", len(rest))
	}
	return native.(fields), nil
}

func holds(codec *goavro.Codec, value []byte) bool {
	fingerprint, _, err := goavro.FingerprintFromSOE(value)
	return err == nil && fingerprint == codec.Rabin
}

// CheckFormat returns ErrNewerFormat for a record that this release cannot read.
func CheckFormat(source *kgo.Record) error {
	if header := Header(source, formatHeader); header != nil {
		if version, err := strconv.Atoi(string(header)); err == nil && version > formatVersion {
			return fmt.Errorf("%s has format %d: %w", Position(source), version, ErrNewerFormat)
		}
	}
	return nil
}

// Header returns the value of a record's header, or nil.
func Header(source *kgo.Record, key string) []byte {
	for _, header := range source.Headers {
		if header.Key == key {
			return header.Value
		}
	}
	return nil
}

// Position names a record for people.
func Position(source *kgo.Record) string {
	return fmt.Sprintf("%s partition %d offset %d", source.Topic, source.Partition, source.Offset)
}

// build leaves the timestamp to the producer, so internal records carry our own clock.
func build(topic string, partition int32, key string, value []byte) *kgo.Record {
	return &kgo.Record{Topic: topic, Partition: partition, Key: []byte(key), Value: value, Headers: formatHeaders}
}

// spread turns a key into a partition number, which the producer folds onto the topic's partitions.
func spread(key string) int32 { return int32(xxhash.Sum64String(key) & math.MaxInt32) }
