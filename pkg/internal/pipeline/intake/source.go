package intake

import (
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
)

const maxMapEntries = 1000

// Source is where one field of an event comes from. Exactly one of its first four members is set.
type Source struct {
	Constant decode.Scalar    `json:"constant"`
	Header   string           `json:"header"`
	Key      KeySource        `json:"key"`
	Pointer  jsontext.Pointer `json:"pointer"`
	// Otherwise is followed where Pointer finds nothing, as in the row of a change event that deletes it.
	Otherwise jsontext.Pointer `json:"otherwise"`
	// Map translates what is found. A record with a value that it lacks is passed over.
	Map map[string]decode.Scalar `json:"map"`
}

// KeySource is written as true for the whole key, or as a pointer into it.
type KeySource struct {
	Used    bool
	Pointer jsontext.Pointer
}

// UnmarshalJSON reads a boolean as leniently as any other.
func (k *KeySource) UnmarshalJSON(value []byte) error {
	var written string
	if json.Unmarshal(value, &written) == nil && len(written) > 0 && written[0] == '/' {
		k.Used, k.Pointer = true, jsontext.Pointer(written)
		return nil
	}
	var whole struct {
		Key bool `json:"key"`
	}
	if decode.YAML(fmt.Appendf(nil, `{"key": %s}`, value), &whole) != nil {
		return errors.New("must be true, or a JSON pointer into the key such as /id")
	}
	k.Used = whole.Key
	return nil
}

func (s *Source) validate() error {
	switch {
	case s == nil || len(slices.DeleteFunc([]bool{s.Constant != "", s.Header != "", s.Key.Used, s.Pointer != ""}, func(set bool) bool { return !set })) != 1:
		return errors.New("must have exactly one of constant, header, key and pointer")
	case !s.Pointer.IsValid() || !s.Otherwise.IsValid() || !s.Key.Pointer.IsValid():
		return errors.New("pointer must be a JSON pointer such as /order/id")
	case s.Otherwise != "" && s.Pointer == "":
		return errors.New("otherwise goes only with pointer")
	case s.Map != nil && s.Constant != "":
		return errors.New("a constant needs no map")
	case s.Map != nil && (len(s.Map) == 0 || len(s.Map) > maxMapEntries):
		return fmt.Errorf("map must have 1 to %d entries; a record whose value it lacks is passed over", maxMapEntries)
	}
	return nil
}

// follow takes valid JSON, and returns null if neither pointer finds anything.
func (s *Source) follow(value jsontext.Value) jsontext.Value {
	found := decode.Find(value, s.Pointer)
	if found.Kind() == 'n' && s.Otherwise != "" {
		return decode.Find(value, s.Otherwise)
	}
	return found
}

func (s *Source) String() string {
	switch {
	case s.Otherwise != "":
		return fmt.Sprintf("the member at %s or %s", s.Pointer, s.Otherwise)
	case s.Pointer != "":
		return fmt.Sprintf("the member at %s", s.Pointer)
	case s.Key.Pointer != "":
		return fmt.Sprintf("the member at %s of the record's key", s.Key.Pointer)
	case s.Key.Used:
		return "the record's key"
	case s.Header != "":
		return fmt.Sprintf("the header %q", s.Header)
	}
	return "the constant"
}
