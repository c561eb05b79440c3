package protobuf

import (
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/sr"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// maxIndexes is beyond the deepest nesting that protoc allows.
const maxIndexes = 64

// Message is one type of a schema.
type Message struct {
	schema     *Schema
	descriptor protoreflect.MessageDescriptor
}

// Choose reads the indexes that follow a schema's id in Confluent framing, and returns the type that they name and the bytes after them.
//
// A map is a nested message too. Some of Confluent's clients count those, and others do not, so both ways are tried.
func (s *Schema) Choose(framed []byte) (_ *Message, rest []byte, _ error) {
	indexes, rest, err := new(sr.ConfluentHeader).DecodeIndex(framed, maxIndexes)
	if err != nil {
		return nil, nil, errors.New("the schema is Protobuf, but no valid message indexes follow its id")
	}
	file := s.file
	// A file that only passes another on stands for that one.
	for file.Messages().Len() == 0 && file.Imports().Len() == 1 && file.Imports().Get(0).IsPublic {
		file = file.Imports().Get(0).FileDescriptor
	}
	withMaps, withoutMaps := follow(file.Messages(), indexes, true), follow(file.Messages(), indexes, false)
	switch {
	case withMaps == nil && withoutMaps == nil:
		return nil, nil, fmt.Errorf("the schema has no message at the indexes %v", indexes)
	case withMaps == nil:
		return &Message{s, withoutMaps}, rest, nil
	case withoutMaps != nil && withoutMaps != withMaps:
		return nil, nil, fmt.Errorf("the indexes %v can mean %s or %s, since clients differ in whether they count maps; declare the message at the top level of its file",
			indexes, withMaps.FullName(), withoutMaps.FullName())
	}
	return &Message{s, withMaps}, rest, nil
}

// follow returns nil if the indexes lead to nothing, or to a map.
func follow(messages protoreflect.MessageDescriptors, indexes []int, countMaps bool) (found protoreflect.MessageDescriptor) {
	for _, wanted := range indexes {
		found = nil
		for index, counted := 0, 0; index < messages.Len() && found == nil; index++ {
			switch each := messages.Get(index); {
			case each.IsMapEntry() && !countMaps:
			case counted == wanted:
				found = each
			default:
				counted++
			}
		}
		if found == nil || found.IsMapEntry() {
			return nil
		}
		messages = found.Messages()
	}
	return found
}
