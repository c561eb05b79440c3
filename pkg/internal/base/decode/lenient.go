package decode

import (
	"errors"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

// lenient reads a scalar by the type that is wanted, since in YAML the quotes around it are a matter of habit.
var lenient = json.WithUnmarshalers(json.JoinUnmarshalers(
	json.UnmarshalFromFunc(numberAsText[string]), json.UnmarshalFromFunc(numberAsText[secret.Text]),
	json.UnmarshalFromFunc(looseNumber[int]), json.UnmarshalFromFunc(looseNumber[int16]), json.UnmarshalFromFunc(looseNumber[int32]),
	json.UnmarshalFromFunc(looseNumber[int64]), json.UnmarshalFromFunc(looseNumber[float64]),
))

func numberAsText[T ~string](decoder *jsontext.Decoder, target *T) error {
	if decoder.PeekKind() != '0' {
		return errors.ErrUnsupported // This tells the decoder to go on as usual.
	}
	number, err := decoder.ReadValue()
	*target = T(number)
	return err
}

// needlessFraction leaves out 1.000, which in some countries is a thousand.
var needlessFraction = regexp.MustCompile(`\.00?$`)

// looseNumber takes 3, "3" and 3.0.
func looseNumber[T int | int16 | int32 | int64 | float64](decoder *jsontext.Decoder, target *T) error {
	if kind := decoder.PeekKind(); kind != '0' && kind != '"' {
		return errors.ErrUnsupported
	}
	token, err := decoder.ReadToken()
	if err != nil {
		return err
	}
	written := jsontext.Value(needlessFraction.ReplaceAllString(strings.TrimSpace(token.String()), ""))
	if written.Kind() != '0' || !written.IsValid() {
		return errors.New("must be a number")
	}
	if json.Unmarshal(written, target) != nil {
		return errNotWhole
	}
	return nil
}
