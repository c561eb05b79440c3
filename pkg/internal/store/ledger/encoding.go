package ledger

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Format 1. Beside the scripts' own fields, the hash has:
//
//	page:<first offset>              the pointers of up to delivery.PageSize offsets
//	mark:<topic id in hex>:<number>  the watermark of a source partition
//	health:<endpoint id>             an endpoint's health
//
// Values are zigzag varints and raw ids, in the order of the functions below.

func healthField(endpoint ids.Endpoint) string { return "health:" + endpoint.String() }

func watermarkField(source delivery.Source) string {
	return "mark:" + hex.EncodeToString(source.ID[:]) + ":" + strconv.Itoa(int(source.Partition))
}

// encodeWrite returns script arguments: fields and values to set, and fields to remove.
func encodeWrite(write *delivery.LedgerWrite) (set, removed []any) {
	for first, pointers := range write.Pages {
		if field := "page:" + strconv.FormatInt(first, 10); len(pointers) == 0 {
			removed = append(removed, field)
		} else {
			set = append(set, field, encodePage(first, pointers))
		}
	}
	for source, watermark := range write.Watermarks {
		position := append(appendNumbers(nil, int64(watermark.Epoch), watermark.Offset), watermark.Endpoint[:]...)
		set = append(set, watermarkField(source), appendNumbers(position, int64(watermark.Fingerprint)))
	}
	for endpoint, health := range write.Health {
		set = append(set, healthField(endpoint), appendNumbers(nil,
			int64(health.Activation), int64(health.Halt), health.HaltedAt, flag(health.Retrying), flag(health.Alerted),
			health.FailingSince, health.HeldUntil, int64(health.AcceptedSecret), health.LastAttempt, flag(health.Down)))
	}
	for _, endpoint := range write.Forgotten {
		removed = append(removed, healthField(endpoint))
	}
	for _, source := range write.Expired {
		removed = append(removed, watermarkField(source))
	}
	return set, removed
}

// encodePage spells out an endpoint's id once and then refers to it by number, and writes a creation time as a difference.
func encodePage(first int64, pointers []delivery.Pointer) []byte {
	output := make([]byte, 0, 32+20*len(pointers))
	endpoints := make([]ids.Endpoint, 0, delivery.PageSize)
	var created int64
	for _, pointer := range pointers {
		index := slices.Index(endpoints, pointer.Endpoint)
		output = appendNumbers(output, pointer.Offset-first, int64(index))
		if index < 0 {
			output, endpoints = append(output, pointer.Endpoint[:]...), append(endpoints, pointer.Endpoint)
		}
		output = appendNumbers(output, int64(pointer.Document), pointer.Created-created, int64(pointer.Attempts))
		created = pointer.Created
		if pointer.Attempts > 0 {
			output = appendNumbers(output, int64(pointer.Failures), pointer.FirstAttempt, pointer.Due, pointer.NotBefore)
		}
	}
	return output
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

var errDamaged = errors.New("is damaged")

// decodeField leaves pages to appendPage.
func decodeField(ledger *delivery.Ledger, field, value string) (err error) {
	switch kind, name, _ := strings.Cut(field, ":"); kind {
	case "position":
		ledger.Position, err = strconv.ParseInt(value, 10, 64)
	case "mark":
		err = decodeWatermark(ledger.Watermarks, name, value)
	case "health":
		var endpoint ids.Endpoint
		if endpoint, err = ids.ParseEndpoint(name); err == nil {
			ledger.Health[endpoint], err = decodeHealth(value)
		}
	}
	return err
}

func appendPage(pointers []delivery.Pointer, name, value string) ([]delivery.Pointer, error) {
	first, err := strconv.ParseInt(name, 10, 64)
	input := reader{rest: []byte(value), err: err}
	var endpoints []ids.Endpoint
	var created int64
	for len(input.rest) > 0 && input.err == nil {
		pointer := delivery.Pointer{Offset: first + input.number()}
		switch index := input.number(); {
		case index < 0:
			pointer.Endpoint = input.endpoint()
			endpoints = append(endpoints, pointer.Endpoint)
		case index < int64(len(endpoints)):
			pointer.Endpoint = endpoints[index]
		default:
			return nil, errDamaged
		}
		pointer.Document = uint64(input.number())
		created += input.number()
		pointer.Created = created
		pointer.Attempts = int32(input.number())
		if pointer.Attempts > 0 {
			pointer.Failures, pointer.FirstAttempt = int32(input.number()), input.number()
			pointer.Due, pointer.NotBefore = input.number(), input.number()
		}
		pointers = append(pointers, pointer)
	}
	return pointers, input.err
}

func decodeWatermark(watermarks map[delivery.Source]delivery.Watermark, name, value string) error {
	topic, partition, _ := strings.Cut(name, ":")
	id, errID := hex.DecodeString(topic)
	number, errNumber := strconv.ParseInt(partition, 10, 32)
	if errID != nil || errNumber != nil || len(id) != 16 {
		return errDamaged
	}
	input := reader{rest: []byte(value)}
	watermark := delivery.Watermark{Epoch: int32(input.number()), Offset: input.number(), Endpoint: input.endpoint()}
	// Release 0.2.0 neither writes nor reads this.
	if len(input.rest) > 0 {
		watermark.Fingerprint = uint32(input.number())
	}
	watermarks[delivery.Source{ID: [16]byte(id), Partition: int32(number)}] = watermark
	return input.err
}

func decodeHealth(value string) (delivery.Health, error) {
	input := reader{rest: []byte(value)}
	health := delivery.Health{
		Activation: uint32(input.number()), Halt: delivery.Halt(input.number()), HaltedAt: input.number(),
		Retrying: input.number() == 1, Alerted: input.number() == 1, FailingSince: input.number(),
		HeldUntil: input.number(), AcceptedSecret: uint32(input.number()), LastAttempt: input.number(), Down: input.number() == 1,
	}
	return health, input.err
}

// reader remembers a failure, so that a value is checked once at its end.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) number() int64 {
	number, size := binary.Varint(r.rest)
	if size <= 0 {
		r.err = errDamaged
		return 0
	}
	r.rest = r.rest[size:]
	return number
}

func (r *reader) endpoint() (id ids.Endpoint) {
	if len(r.rest) < len(id) {
		r.err = errDamaged
	}
	r.rest = r.rest[copy(id[:], r.rest):]
	return id
}
