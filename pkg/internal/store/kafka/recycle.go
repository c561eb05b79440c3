package kafka

import (
	"bytes"
	"encoding/binary"
	"iter"
	"strings"

	buffers "github.com/libp2p/go-buffer-pool"
	"github.com/twmb/franz-go/pkg/kgo"
)

const (
	// maxPooledBytes keeps a batch from claiming a size that it does not have, and a rare large one from staying in memory.
	maxPooledBytes = 4 << 20
	// usualExpansion stands in for a size that a batch does not declare.
	usualExpansion = 4
)

// Recycling makes a client decompress into memory that Recycle gives back. That is otherwise a fifth of all that a delivery allocates.
func Recycling() kgo.Opt { return kgo.WithPools(batchPool{}) }

// Recycle ends the use of records. Nothing may still share memory with their keys, values or headers.
func Recycle(records iter.Seq[*kgo.Record]) {
	for each := range records {
		each.Recycle()
	}
}

// Detach recycles records, and returns copies that share no memory with their fetch. A record that is kept pins all of that.
func Detach(records []*kgo.Record) []*kgo.Record {
	copies := make([]*kgo.Record, len(records))
	for index, source := range records {
		copied := *source
		copied.Context, copied.Key, copied.Value, copied.Headers = nil, bytes.Clone(source.Key), bytes.Clone(source.Value), nil
		for _, header := range source.Headers {
			copied.Headers = append(copied.Headers, kgo.RecordHeader{Key: strings.Clone(header.Key), Value: bytes.Clone(header.Value)})
		}
		copies[index] = &copied
		source.Recycle()
	}
	return copies
}

type batchPool struct{}

// xerialMagic starts Snappy as Java's clients frame it. Unframed, it starts with its size.
var xerialMagic = []byte("\x82SNAPPY\x00")

func (batchPool) GetDecompressBytes(compressed []byte, codec kgo.CompressionCodecType) []byte {
	size := usualExpansion * uint64(len(compressed))
	if codec == kgo.CodecSnappy && !bytes.HasPrefix(compressed, xerialMagic) {
		size, _ = binary.Uvarint(compressed)
	}
	return buffers.Get(int(min(size, maxPooledBytes)))
}

func (batchPool) PutDecompressBytes(used []byte) {
	if cap(used) <= maxPooledBytes {
		buffers.Put(used)
	}
}
