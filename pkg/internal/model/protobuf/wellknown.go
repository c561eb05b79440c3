package protobuf

import (
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/waybill-hq/waybill/pkg/internal/model/jsonform"
)

// maxSeconds is the most that a count of milliseconds can hold, which is how Java writes "never".
const maxSeconds = 1 << 54

// wellKnown writes a message that has a JSON form of its own. It returns false, and has written nothing, for any other.
func (w *writer) wellKnown(message protoreflect.Message, depth int) (known bool, err error) {
	descriptor := message.Descriptor()
	if !hasOwnForm(descriptor) {
		return false, nil
	}
	field := descriptor.Fields().ByNumber
	get := func(number protoreflect.FieldNumber) protoreflect.Value { return message.Get(field(number)) }
	switch descriptor.Name() {
	case "Timestamp":
		seconds := get(1).Int()
		if seconds < -maxSeconds || seconds > maxSeconds {
			return false, nil
		}
		w.output = jsonform.AppendTime(w.output, time.Unix(seconds, get(2).Int()).UTC(), jsonform.UTC)
	case "Duration":
		return w.duration(get(1).Int(), get(2).Int()), nil
	case "Decimal":
		w.output, err = jsonform.AppendDecimal(w.output, get(1).Bytes(), int(get(3).Int()))
	case "FieldMask":
		paths := make([]string, get(1).List().Len())
		for index := range paths {
			paths[index] = get(1).List().Get(index).String()
		}
		err = w.quote(strings.Join(paths, ","))
	case "Any":
		err = w.packed(get(1).String(), get(2).Bytes(), depth)
	case "Value":
		if chosen := message.WhichOneof(descriptor.Oneofs().Get(0)); chosen != nil {
			return true, w.value(chosen, message.Get(chosen), depth+1)
		}
		w.output = append(w.output, "null"...)
	default:
		// A wrapper, a Struct or a ListValue is its one field.
		err = w.field(field(1), get(1), depth+1)
	}
	return true, err
}

// hasOwnForm goes by the file too, since only for our own copies is it certain which fields a message has.
func hasOwnForm(descriptor protoreflect.MessageDescriptor) bool {
	switch descriptor.ParentFile().Path() {
	case "google/protobuf/timestamp.proto", "google/protobuf/duration.proto", "google/protobuf/field_mask.proto", "google/protobuf/any.proto",
		"google/protobuf/struct.proto", "google/protobuf/wrappers.proto":
		return !descriptor.IsMapEntry()
	}
	return isConfluentDecimal(descriptor.ParentFile().Path())
}

// duration returns false for one whose parts do not fit together.
func (w *writer) duration(seconds, nanoseconds int64) bool {
	if seconds < -maxSeconds || nanoseconds <= -1e9 || nanoseconds >= 1e9 || seconds < 0 && nanoseconds > 0 || seconds > 0 && nanoseconds < 0 {
		return false
	}
	sign := ""
	if seconds < 0 || nanoseconds < 0 {
		sign, seconds, nanoseconds = "-", -seconds, -nanoseconds
	}
	w.output = fmt.Appendf(w.output, `"%s%d%ss"`, sign, seconds, jsonform.Fraction(uint64(nanoseconds)))
	return true
}

// packed writes an Any. What it holds stays bytes if the schema does not reach its type.
func (w *writer) packed(typeURL string, encoded []byte, depth int) error {
	w.output = append(w.output, `{"@type":`...)
	if err := w.quote(typeURL); err != nil {
		return err
	}
	defer func() { w.output = append(w.output, '}') }()
	descriptor := w.schema.findMessage(protoreflect.FullName(typeURL[strings.LastIndexByte(typeURL, '/')+1:]))
	if descriptor == nil || descriptor.IsMapEntry() {
		w.output = jsonform.AppendBytes(append(w.output, `,"value":`...), encoded)
		return nil
	}
	held, err := w.decode(descriptor, encoded)
	if err != nil {
		return err
	}
	if !hasOwnForm(descriptor) {
		return w.members(held, depth+1)
	}
	w.output = append(w.output, `,"value":`...)
	return w.message(held, depth+1)
}
