package avro

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	logicalDecimal    = "decimal"
	logicalBigDecimal = "big-decimal"
	logicalUUID       = "uuid"
	logicalDuration   = "duration"
	// logicalJSON is Waybill's own: a string that holds JSON, for data of no fixed shape.
	logicalJSON = "json"
)

// clock is a logical type that counts units of time.
type clock struct {
	kind   kind
	unit   time.Duration
	layout string
}

const (
	day         = 24 * time.Hour
	timeLayout  = "15:04:05.999999999"
	localLayout = time.DateOnly + "T" + timeLayout
)

var clocks = map[string]clock{
	"date":                   {kindInt, day, time.DateOnly},
	"time-millis":            {kindInt, time.Millisecond, timeLayout},
	"time-micros":            {kindLong, time.Microsecond, timeLayout},
	"timestamp-millis":       {kindLong, time.Millisecond, time.RFC3339Nano},
	"timestamp-micros":       {kindLong, time.Microsecond, time.RFC3339Nano},
	"timestamp-nanos":        {kindLong, time.Nanosecond, time.RFC3339Nano},
	"local-timestamp-millis": {kindLong, time.Millisecond, localLayout},
	"local-timestamp-micros": {kindLong, time.Microsecond, localLayout},
	"local-timestamp-nanos":  {kindLong, time.Nanosecond, localLayout},
}

// annotation keeps its members raw, because an invalid logical type is to be ignored and not refused.
type annotation struct {
	LogicalType jsontext.Value `json:"logicalType"`
	Precision   jsontext.Value `json:"precision"`
	Scale       jsontext.Value `json:"scale"`
}

func (a annotation) annotate(target *node) error {
	var name string
	_ = unmarshal(a.LogicalType, &name) // Without a name, nothing below fits.
	fits := clocks[name].kind == target.kind
	switch name {
	case logicalDecimal:
		var precision, scale int
		valid := unmarshal(a.Precision, &precision) == nil && (a.Scale == nil || unmarshal(a.Scale, &scale) == nil)
		fits = valid && precision > 0 && 0 <= scale && scale <= precision && (target.kind == kindBytes || target.kind == kindFixed)
		if fits {
			if err := checkScale(int64(scale)); err != nil {
				return err
			}
			target.scale = scale
		}
	case logicalBigDecimal:
		fits = target.kind == kindBytes
	case logicalUUID:
		fits = target.kind == kindFixed && target.size == 16
	case logicalDuration:
		fits = target.kind == kindFixed && target.size == 12
	case logicalJSON:
		fits = target.kind == kindString
	}
	if fits {
		target.logical = name
	}
	return nil
}

func (w *walker) integer(current *node) error {
	value, err := w.input.integer(current.kind)
	if err != nil || current.logical == "" {
		w.output = strconv.AppendInt(w.output, value, 10)
		return err
	}
	counting := clocks[current.logical]
	perDay := int64(day / counting.unit)
	moment := time.Unix(value/perDay*int64(day/time.Second), value%perDay*int64(counting.unit)).UTC()
	switch {
	case counting.layout == timeLayout && (value < 0 || value >= perDay):
		return fmt.Errorf("the %s %d is not within a day", current.logical, value)
	case moment.Year() < 0 || moment.Year() > 9999:
		return fmt.Errorf("the %s %d is outside the years 0 to 9999", current.logical, value)
	}
	w.output = append(moment.AppendFormat(append(w.output, '"'), counting.layout), '"')
	return nil
}

// binary writes a string, bytes or a fixed.
func (w *walker) binary(current *node) (err error) {
	var content []byte
	if current.kind == kindFixed {
		content, err = w.input.take(int64(current.size))
	} else {
		content, err = w.input.sized()
	}
	switch {
	case err != nil:
	case len(content) > maxJSONBytes:
		err = errTooLarge
	case current.logical == logicalDecimal:
		w.output, err = appendDecimal(w.output, content, current.scale)
	case current.logical == logicalBigDecimal:
		w.output, err = appendBigDecimal(w.output, content)
	case current.logical == logicalUUID:
		w.output = fmt.Appendf(w.output, `"%x-%x-%x-%x-%x"`, content[:4], content[4:6], content[6:8], content[8:10], content[10:])
	case current.logical == logicalDuration:
		part := binary.LittleEndian.Uint32
		w.output = fmt.Appendf(w.output, `{"months":%d,"days":%d,"milliseconds":%d}`, part(content), part(content[4:]), part(content[8:]))
	case current.logical == logicalJSON:
		err = w.embed(content)
	case current.kind == kindString:
		err = w.quote(content)
	default:
		w.output = append(base64.StdEncoding.AppendEncode(append(w.output, '"'), content), '"')
	}
	return err
}

func (w *walker) embed(content []byte) (err error) {
	w.output, err = jsontext.AppendFormat(w.output, content,
		jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true), jsontext.PreserveRawStrings(true))
	if err != nil || !utf8.Valid(content) {
		return errors.New("has the logical type json, but does not hold JSON in UTF-8")
	}
	return nil
}
