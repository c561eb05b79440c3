package record

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/linkedin/goavro/v2"
)

// Deliveries and outcomes are written and read without goavro, whose maps of boxed values
// cost more than the rest of their handling. Tests hold both to what goavro makes of their schemas.

const headingBytes = 10

// writer appends Avro's binary encoding. Its numbers are zigzag varints, as Go's are.
type writer []byte

// newWriter overwrites memory.
func newWriter(codec *goavro.Codec, memory []byte) writer {
	return binary.LittleEndian.AppendUint64(append(memory[:0], 0xC3, 0x01), codec.Rabin)
}

func (w writer) number(value int64) writer { return binary.AppendVarint(w, value) }
func (w writer) text(value string) writer  { return append(w.number(int64(len(value))), value...) }
func (w writer) bytes(value []byte) writer { return append(w.number(int64(len(value))), value...) }

func (w writer) flag(value bool) writer {
	if value {
		return append(w, 1)
	}
	return append(w, 0)
}

func (w writer) texts(values map[string]string) writer {
	if len(values) > 0 {
		w = w.number(int64(len(values)))
	}
	for name, value := range values {
		w = w.text(name).text(value)
	}
	return w.number(0)
}

var (
	errForeign = errors.New("not one of Waybill's records: it does not start with the expected schema's fingerprint")
	errCut     = errors.New("not one of Waybill's records: it is cut short, or has a value out of range")
)

// reader remembers its first failure and gives zero values from then on, so that a record is checked once, by finish.
type reader struct {
	rest []byte
	err  error
}

func newReader(codec *goavro.Codec, value []byte) reader {
	if !holds(codec, value) {
		return reader{err: errForeign}
	}
	return reader{rest: value[headingBytes:]}
}

func (r *reader) fail() {
	r.rest = nil
	if r.err == nil {
		r.err = errCut
	}
}

func (r *reader) number() int64 {
	value, size := binary.Varint(r.rest)
	if size <= 0 {
		r.fail()
		return 0
	}
	r.rest = r.rest[size:]
	return value
}

func (r *reader) smallNumber() int32 {
	value := r.number()
	if int64(int32(value)) != value {
		r.fail()
	}
	return int32(value)
}

// bytes shares memory with the record.
func (r *reader) bytes() []byte {
	size := r.number()
	if size < 0 || size > int64(len(r.rest)) {
		r.fail()
		return nil
	}
	value := r.rest[:size:size]
	r.rest = r.rest[size:]
	return value
}

func (r *reader) text() string { return string(r.bytes()) }

// textRun reads consecutive strings with one allocation.
func (r *reader) textRun(targets ...*string) {
	start := r.rest
	for range targets {
		r.bytes()
	}
	if r.err != nil {
		return
	}
	run := start[:len(start)-len(r.rest)]
	joined, again := string(run), reader{rest: run}
	for _, target := range targets {
		size := len(again.bytes())
		end := len(run) - len(again.rest)
		*target = joined[end-size : end]
	}
}

func (r *reader) flag() bool {
	if len(r.rest) == 0 || r.rest[0] > 1 {
		r.fail()
		return false
	}
	value := r.rest[0] == 1
	r.rest = r.rest[1:]
	return value
}

// texts allocates for what it finds, and not for the count that the record claims.
func (r *reader) texts() (values map[string]string) {
	for count := r.number(); count != 0; count = r.number() {
		if count < 0 {
			// The block's size in bytes follows.
			count = -count
			r.number()
		}
		if values == nil {
			values = map[string]string{}
		}
		for ; count > 0 && r.err == nil; count-- {
			name := r.text()
			values[name] = r.text()
		}
	}
	return values
}

func (r *reader) finish() error {
	if len(r.rest) > 0 {
		return fmt.Errorf("%d bytes follow the Avro record", len(r.rest))
	}
	return r.err
}
