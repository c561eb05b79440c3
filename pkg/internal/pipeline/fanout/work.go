package fanout

import (
	"bytes"

	"github.com/twmb/franz-go/pkg/kgo"
)

// Work is counted in the steps of package filter, of about 20 ns each. It decides only when an event is handled, never what is delivered.
const (
	// sharedSteps is the most that one partition gets of a shared round: about a millisecond.
	sharedSteps = 50_000
	// ownSteps ends a round of one partition. The last event of a deferred round may go far beyond that, and is then written over several turns.
	ownSteps = 1_000_000
	// An event is costly if its filters and copies take more than costlySteps. So are a partner's further events in a round once it has
	// taken that many for amplified ones, whose filters and copies take more than amplification times their decoding.
	costlySteps   = 100_000
	amplification = 4

	// largeRecordBytes is the size from which even decoding a record may take too long for a shared round.
	largeRecordBytes = 16 << 10
	// A partition with more than sharedRecords waiting fills a round by itself.
	sharedRecords = 64
	ownRecords    = 2000
)

// decodingSteps is for reading an event, checking it and marking its id.
func decodingSteps(size int) int { return 500 + size/4 }

// validatingSteps is for checking data against a JSON Schema. That costs by the value, and each value but the last has a comma.
func validatingSteps(data []byte) int { return 40*bytes.Count(data, []byte(",")) + len(data)/4 }

// matchingSteps is for comparing an event's type with an endpoint's patterns.
func matchingSteps(patterns int) int { return 1 + patterns/4 }

// copySteps is for encoding, compressing and writing one delivery.
func copySteps(size int) int { return 100 + size/8 }

// sizeOf is about the memory that a record holds.
func sizeOf(source *kgo.Record) int {
	const recordBytes, headerBytes = 200, 40
	size := recordBytes + len(source.Key) + len(source.Value)
	for _, header := range source.Headers {
		size += headerBytes + len(header.Key) + len(header.Value)
	}
	return size
}
