// Package protobuf turns Protobuf messages into JSON by the writer's .proto file.
//
// protocompile reads the files, and dynamicpb the messages. The JSON is written here, because protojson varies
// its output on purpose, quotes 64-bit numbers, and refuses a whole message for one time that is out of range.
package protobuf

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bufbuild/protocompile"
	"github.com/bufbuild/protocompile/parser"
	"github.com/bufbuild/protocompile/reporter"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

// Limits on a schema. The second is for a file together with all that it imports.
const (
	maxFileBytes  = 1 << 20
	maxTotalBytes = 4 << 20
)

// rootPath stands for the name of the schema's own file, which a registry does not keep.
const rootPath = "(the schema)"

// Schema is a compiled .proto file. It is safe for concurrent use.
type Schema struct {
	file protoreflect.FileDescriptor
	// imported has every file that it reaches, for the types that an Any may hold.
	imported *protoregistry.Files
}

// Parse compiles a file. imports has the files that it needs by their paths, apart from those that every registry knows.
// Each is .proto text, or a serialized descriptor in base64, as some clients register it.
func Parse(schema string, imports map[string]string) (*Schema, error) {
	total := len(schema)
	for _, each := range imports {
		total += len(each)
	}
	if total > maxTotalBytes {
		return nil, fmt.Errorf("the schema and its imports are larger than %d bytes", maxTotalBytes)
	}
	find := protocompile.ResolverFunc(func(path string) (protocompile.SearchResult, error) {
		source, given := imports[path]
		if path == rootPath {
			source, given = schema, true
		}
		// A client may have registered its own copy of a standard file. Ours is the one whose fields the JSON is written from.
		if !given || strings.HasPrefix(path, "google/protobuf/") || isConfluentDecimal(path) {
			return builtIn(path)
		}
		described, err := describe(path, source)
		return protocompile.SearchResult{Proto: described}, err
	})
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(find), MaxParallelism: 1}
	compiled, err := compiler.Compile(context.Background(), rootPath)
	made := &Schema{imported: new(protoregistry.Files)}
	if err == nil {
		made.file, err = made.adopt(compiled[0])
	}
	if err != nil {
		return nil, fmt.Errorf("not a valid .proto file: %s", text.Printable(text.Excerpt(err.Error(), 300)))
	}
	return made, nil
}

// adopt builds a file and its imports again with Protobuf's own library. That refuses what the compiler has
// let through and dynamicpb would panic at, such as two fields of one number. It also finds a field without a search.
func (s *Schema) adopt(file protoreflect.FileDescriptor) (protoreflect.FileDescriptor, error) {
	if known, err := s.imported.FindFileByPath(file.Path()); err == nil {
		return known, nil
	}
	for index := range file.Imports().Len() {
		if _, err := s.adopt(file.Imports().Get(index).FileDescriptor); err != nil {
			return nil, err
		}
	}
	built, err := protodesc.NewFile(protodesc.ToFileDescriptorProto(file), s.imported)
	if err != nil {
		return nil, err
	}
	return built, s.imported.RegisterFile(built)
}

// findMessage returns nil for a type that the schema does not reach.
func (s *Schema) findMessage(name protoreflect.FullName) protoreflect.MessageDescriptor {
	found, _ := s.imported.FindDescriptorByName(name)
	message, _ := found.(protoreflect.MessageDescriptor)
	return message
}

// describe does not hand the text itself to the compiler, which would refuse how registries print a map.
func describe(path, source string) (*descriptorpb.FileDescriptorProto, error) {
	if len(source) > maxFileBytes {
		return nil, fmt.Errorf("%s is larger than %d bytes", path, maxFileBytes)
	}
	described := &descriptorpb.FileDescriptorProto{}
	// No text of a .proto file is base64, since it has spaces, braces or semicolons.
	if serialized, err := base64.StdEncoding.DecodeString(source); err == nil {
		if (proto.UnmarshalOptions{RecursionLimit: maxDepth}).Unmarshal(serialized, described) != nil {
			return nil, errors.New(path + " is neither text nor a serialized descriptor")
		}
		described.Name = &path
		nameForJSON(described.GetMessageType())
		return described, nil
	}
	problems := reporter.NewHandler(nil)
	tree, err := parser.Parse(path, strings.NewReader(source), problems)
	if err != nil {
		return nil, err
	}
	parsed, err := parser.ResultFromAST(tree, false, problems)
	if err != nil {
		return nil, err
	}
	described = parsed.FileDescriptorProto()
	// Nothing here changes how a message is read, and it may need files that we lack.
	described.Service = nil
	simplifyOptions(described.ProtoReflect())
	return described, nil
}

// nameForJSON fills in what Python's descriptors leave out. The compiler would take all the missing names for one and the same.
func nameForJSON(messages []*descriptorpb.DescriptorProto) {
	for _, message := range messages {
		for _, field := range message.GetField() {
			field.JsonName = field.Name
		}
		nameForJSON(message.GetNestedType())
	}
}

// simplifyOptions drops the custom options in a descriptor, whose definitions a registry need not have.
// It also marks the entries of maps that are written out as messages with the option map_entry.
func simplifyOptions(described protoreflect.Message) {
	described.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		switch {
		case field.Message() == nil:
		case field.Name() == "uninterpreted_option":
			keepStandardOptions(described, value.List())
		case field.IsList():
			for index := range value.List().Len() {
				simplifyOptions(value.List().Get(index).Message())
			}
		default:
			simplifyOptions(value.Message())
		}
		return true
	})
}

func keepStandardOptions(owner protoreflect.Message, options protoreflect.List) {
	kept := 0
	for index := range options.Len() {
		option := options.Get(index).Message().Interface().(*descriptorpb.UninterpretedOption)
		ofMessage, isMessage := owner.Interface().(*descriptorpb.MessageOptions)
		switch {
		case slices.ContainsFunc(option.GetName(), (*descriptorpb.UninterpretedOption_NamePart).GetIsExtension):
		case isMessage && option.GetName()[0].GetNamePart() == "map_entry":
			ofMessage.MapEntry = new(option.GetIdentifierValue() == "true")
		default:
			options.Set(kept, options.Get(index))
			kept++
		}
	}
	options.Truncate(kept)
}
