package protobuf

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/waybill-hq/waybill/pkg/event"
)

// Limits on one record. Two bytes on the wire can be a message, which takes hundreds in memory, so they are counted before any is built.
const (
	// maxBytes counts what an Any holds again, since that is copied at each level.
	maxBytes    = 4 << 20
	maxMessages = 100_000
	// maxValues is the most that the largest data can have as JSON.
	maxValues = event.MaxDataBytes / 2
	// maxVisits bounds the time for many empty messages of a type with many fields.
	maxVisits = 4_000_000
	// maxDepth has room for a Struct, which takes three messages for each level of its JSON.
	maxDepth = 3*event.MaxDataDepth + 3
)

var (
	errTooDeep   = fmt.Errorf("is more than %d levels deep", event.MaxDataDepth)
	errMalformed = errors.New("it is cut short or malformed")
)

// budget is what a record has used of its limits.
type budget struct{ bytes, messages, values, visits int }

func (b *budget) decode(descriptor protoreflect.MessageDescriptor, encoded []byte) (protoreflect.Message, error) {
	b.bytes += len(encoded)
	if b.bytes > maxBytes {
		return nil, fmt.Errorf("the Protobuf message is larger than the limit of %d bytes", maxBytes)
	}
	if _, err := b.count(descriptor, encoded, 0); err != nil {
		return nil, fmt.Errorf("the Protobuf message %s cannot be read: %w", descriptor.FullName(), err)
	}
	message := dynamicpb.NewMessage(descriptor)
	if unmarshal(encoded, message) != nil {
		return nil, fmt.Errorf("the Protobuf message %s cannot be read: it is malformed, or has a string that is not UTF-8", descriptor.FullName())
	}
	return message, nil
}

func unmarshal(encoded []byte, message proto.Message) (err error) {
	// The library panics at an entry of a map whose key comes again with another wire type. That record would end every process that read it.
	defer func() {
		if recover() != nil {
			err = errMalformed
		}
	}()
	// Without types to resolve, extensions are unknown fields, which count has not looked into.
	return proto.UnmarshalOptions{AllowPartial: true, DiscardUnknown: true, Resolver: new(protoregistry.Types)}.Unmarshal(encoded, message)
}

// count reads a message to its end, or a group to its end tag, and returns what follows. A nil descriptor is that of an unknown group.
func (b *budget) count(descriptor protoreflect.MessageDescriptor, encoded []byte, depth int) (rest []byte, err error) {
	b.messages++
	switch {
	case depth > maxDepth:
		return nil, fmt.Errorf("it %w", errTooDeep)
	case b.messages > maxMessages:
		return nil, fmt.Errorf("it has more than %d messages and entries of maps", maxMessages)
	}
	for len(encoded) > 0 && err == nil {
		number, wire, size := protowire.ConsumeTag(encoded)
		switch {
		case size < 0:
			return nil, errMalformed
		case wire == protowire.EndGroupType:
			// Unmarshal refuses one that is out of place.
			return encoded[size:], nil
		}
		var field protoreflect.FieldDescriptor
		if descriptor != nil {
			field = descriptor.Fields().ByNumber(number)
		}
		encoded, err = b.countField(field, wire, encoded[size:], depth)
		if b.values > maxValues {
			return nil, fmt.Errorf("it has more than %d values", maxValues)
		}
	}
	return nil, err
}

func (b *budget) countField(field protoreflect.FieldDescriptor, wire protowire.Type, encoded []byte, depth int) (rest []byte, err error) {
	b.values++
	var inner protoreflect.MessageDescriptor
	if field != nil {
		inner = field.Message()
	}
	if wire == protowire.StartGroupType {
		return b.count(inner, encoded, depth+1)
	}
	// The number matters only for a group.
	size := protowire.ConsumeFieldValue(0, wire, encoded)
	if size < 0 {
		return nil, errMalformed
	}
	if wire == protowire.BytesType && field != nil {
		content, _ := protowire.ConsumeBytes(encoded)
		if inner != nil {
			_, err = b.count(inner, content, depth+1)
		} else if field.IsList() {
			b.values += packedCount(field.Kind(), content)
		}
	}
	return encoded[size:], err
}

// packedCount counts the numbers in one piece of a repeated field.
func packedCount(kind protoreflect.Kind, content []byte) (count int) {
	switch kind {
	case protoreflect.StringKind, protoreflect.BytesKind:
		return 0
	case protoreflect.FloatKind, protoreflect.Fixed32Kind, protoreflect.Sfixed32Kind:
		return len(content) / 4
	case protoreflect.DoubleKind, protoreflect.Fixed64Kind, protoreflect.Sfixed64Kind:
		return len(content) / 8
	default:
		// Each varint ends with a byte whose high bit is clear.
		for _, each := range content {
			count += int(^each >> 7)
		}
		return count
	}
}
