package delivery

import (
	"encoding/binary"
	"errors"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// This file and page.go have the values of the ledger, in format 1: zigzag varints and raw ids, in the order in which they are appended.

// ErrDamaged means that a value of the ledger cannot be read.
var ErrDamaged = errors.New("is damaged")

// Encode returns the ledger's value.
func (w Watermark) Encode() []byte {
	position := append(appendNumbers(nil, int64(w.Epoch), w.Offset), w.Endpoint[:]...)
	return appendNumbers(position, int64(w.Fingerprint))
}

// DecodeWatermark undoes Watermark.Encode.
func DecodeWatermark(value string) (Watermark, error) {
	input := reader{rest: []byte(value)}
	watermark := Watermark{Epoch: int32(input.number()), Offset: input.number(), Endpoint: input.endpoint()}
	// Release 0.2.0 neither writes nor reads this.
	if len(input.rest) > 0 {
		watermark.Fingerprint = uint32(input.number())
	}
	return watermark, input.err
}

// Encode returns the ledger's value.
func (h Health) Encode() []byte {
	return appendNumbers(nil,
		int64(h.Activation), int64(h.Halt), h.HaltedAt, flag(h.Retrying), flag(h.Alerted),
		h.FailingSince, h.HeldUntil, int64(h.AcceptedSecret), h.LastAttempt, flag(h.Down))
}

// DecodeHealth undoes Health.Encode.
func DecodeHealth(value string) (Health, error) {
	input := reader{rest: []byte(value)}
	health := Health{
		Activation: uint32(input.number()), Halt: Halt(input.number()), HaltedAt: input.number(),
		Retrying: input.number() == 1, Alerted: input.number() == 1, FailingSince: input.number(),
		HeldUntil: input.number(), AcceptedSecret: uint32(input.number()), LastAttempt: input.number(), Down: input.number() == 1,
	}
	return health, input.err
}

func appendNumbers(output []byte, numbers ...int64) []byte {
	for _, number := range numbers {
		output = binary.AppendVarint(output, number)
	}
	return output
}

func flag(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

// reader remembers a failure, so that a value is checked once at its end.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) number() int64 {
	number, size := binary.Varint(r.rest)
	if size <= 0 {
		r.err = ErrDamaged
		return 0
	}
	r.rest = r.rest[size:]
	return number
}

func (r *reader) endpoint() (id ids.Endpoint) {
	if len(r.rest) < len(id) {
		r.err = ErrDamaged
	}
	r.rest = r.rest[copy(id[:], r.rest):]
	return id
}
