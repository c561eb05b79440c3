package decode

import (
	"errors"

	"github.com/go-json-experiment/json/jsontext"
)

// Scalar is text that may also be written as a number or a boolean, as YAML invites.
type Scalar string

// UnmarshalJSON keeps a number's spelling.
func (s *Scalar) UnmarshalJSON(value []byte) (err error) {
	switch jsontext.Value(value).Kind() {
	case '{', '[':
		return errors.New("must be a single value")
	case 'n':
		value = nil
	case '"':
		value, err = jsontext.AppendUnquote(nil, value)
	default:
	}
	*s = Scalar(value)
	return err
}
