package decode

import (
	"cmp"
	"errors"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

// lenient reads a scalar by the type that is wanted, since in YAML the quotes around it are a matter of habit.
func lenient(spellings booleanSpellings) json.Options {
	return json.WithUnmarshalers(json.JoinUnmarshalers(
		scalarAsText[string](spellings), scalarAsText[secret.Text](spellings), json.UnmarshalFromFunc(quotedBoolean),
		json.UnmarshalFromFunc(looseNumber[int]), json.UnmarshalFromFunc(looseNumber[int16]), json.UnmarshalFromFunc(looseNumber[int32]),
		json.UnmarshalFromFunc(looseNumber[int64]), json.UnmarshalFromFunc(looseNumber[float64]),
	))
}

// booleanSpellings has each boolean as the YAML wrote it, by the offset at which it ends in the JSON.
// JSON has only true, but a header that is written as True must be sent as True.
type booleanSpellings map[int64]string

// scalarAsText takes a bare number or boolean as the text that it is written with.
func scalarAsText[T ~string](spellings booleanSpellings) *json.Unmarshalers {
	return json.UnmarshalFromFunc(func(decoder *jsontext.Decoder, target *T) error {
		if kind := decoder.PeekKind(); kind != '0' && kind != 't' && kind != 'f' {
			return errors.ErrUnsupported // This tells the decoder to go on as usual.
		}
		value, err := decoder.ReadValue()
		*target = T(cmp.Or(spellings[decoder.InputOffset()], string(value)))
		return err
	})
}

// quotedBoolean takes "true" and "false", in any case.
func quotedBoolean(decoder *jsontext.Decoder, target *bool) error {
	if decoder.PeekKind() != '"' {
		return errors.ErrUnsupported
	}
	token, err := decoder.ReadToken()
	if err != nil {
		return err
	}
	*target = strings.EqualFold(token.String(), "true")
	if !*target && !strings.EqualFold(token.String(), "false") {
		return errors.New("must be true or false")
	}
	return nil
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
