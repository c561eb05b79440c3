package avro

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/model/jsonform"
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
	kind kind
	unit time.Duration
	// precision is empty for a time of day.
	precision jsonform.Precision
}

var clocks = map[string]clock{
	"date":                   {kindInt, jsonform.Day, jsonform.Date},
	"time-millis":            {kindInt, time.Millisecond, ""},
	"time-micros":            {kindLong, time.Microsecond, ""},
	"timestamp-millis":       {kindLong, time.Millisecond, jsonform.UTC},
	"timestamp-micros":       {kindLong, time.Microsecond, jsonform.UTC},
	"timestamp-nanos":        {kindLong, time.Nanosecond, jsonform.UTC},
	"local-timestamp-millis": {kindLong, time.Millisecond, jsonform.LocalTime},
	"local-timestamp-micros": {kindLong, time.Microsecond, jsonform.LocalTime},
	"local-timestamp-nanos":  {kindLong, time.Nanosecond, jsonform.LocalTime},
}

// annotation keeps its members raw, because an invalid logical type is to be ignored and not refused.
type annotation struct {
	LogicalType jsontext.Value `json:"logicalType"`
	Precision   jsontext.Value `json:"precision"`
	Scale       jsontext.Value `json:"scale"`
	ConnectName jsontext.Value `json:"connect.name"`
}

func (a annotation) annotate(target *node) error {
	_ = unmarshal(a.ConnectName, &target.connectName) // Most types have none.
	var name string
	_ = unmarshal(a.LogicalType, &name) // Without a name, nothing below fits.
	fits := clocks[name].kind == target.kind
	switch name {
	case logicalDecimal:
		var precision, scale int
		valid := unmarshal(a.Precision, &precision) == nil && (a.Scale == nil || unmarshal(a.Scale, &scale) == nil)
		fits = valid && precision > 0 && 0 <= scale && scale <= precision && (target.kind == kindBytes || target.kind == kindFixed)
		if fits {
			if err := jsonform.CheckScale(int64(scale)); err != nil {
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
	if counting := clocks[current.logical]; counting.precision == "" {
		w.output = jsonform.AppendTimeOfDay(w.output, value, counting.unit)
	} else {
		w.output = jsonform.AppendTime(w.output, jsonform.Since1970(value, counting.unit), counting.precision)
	}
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
		w.output, err = jsonform.AppendDecimal(w.output, content, current.scale)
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
		w.output = jsonform.AppendBytes(w.output, content)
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

// appendBigDecimal writes a decimal that carries its own scale.
func appendBigDecimal(output []byte, content input) ([]byte, error) {
	unscaled, err := content.sized()
	if err != nil {
		return output, err
	}
	scale, err := content.integer(kindInt)
	if err != nil {
		return output, err
	}
	return jsonform.AppendDecimal(output, unscaled, int(scale))
}
