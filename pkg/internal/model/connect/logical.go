package connect

import (
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/model/jsonform"
)

// logicalType appends the readable form of a value, or the value itself if it has another form than expected, such as null.
type logicalType func(output []byte, value jsontext.Value, of *Schema) ([]byte, error)

// logicalTypes lacks those that are readable as they come, such as io.debezium.time.ZonedTimestamp.
// Debezium counts a timestamp without a zone as if it were in UTC, and its own text form says Z too.
var logicalTypes = map[string]logicalType{
	"org.apache.kafka.connect.data.Decimal":   decimal,
	"org.apache.kafka.connect.data.Date":      date,
	"org.apache.kafka.connect.data.Time":      counted(jsonform.AppendTimeOfDay, time.Millisecond),
	"org.apache.kafka.connect.data.Timestamp": counted(appendTimestamp, time.Millisecond),
	"io.debezium.time.Date":                   date,
	"io.debezium.time.Time":                   counted(jsonform.AppendTimeOfDay, time.Millisecond),
	"io.debezium.time.MicroTime":              counted(jsonform.AppendTimeOfDay, time.Microsecond),
	"io.debezium.time.NanoTime":               counted(jsonform.AppendTimeOfDay, time.Nanosecond),
	"io.debezium.time.Timestamp":              counted(appendTimestamp, time.Millisecond),
	"io.debezium.time.MicroTimestamp":         counted(appendTimestamp, time.Microsecond),
	"io.debezium.time.NanoTimestamp":          counted(appendTimestamp, time.Nanosecond),
	"io.debezium.time.MicroDuration":          counted(jsonform.AppendDuration, time.Microsecond),
	"io.debezium.time.NanoDuration":           counted(jsonform.AppendDuration, time.Nanosecond),
	"io.debezium.data.VariableScaleDecimal":   variableScaleDecimal,
	"io.debezium.data.Json":                   embeddedJSON,
}

func counted(write func([]byte, int64, time.Duration) []byte, unit time.Duration) logicalType {
	return func(output []byte, value jsontext.Value, _ *Schema) ([]byte, error) {
		if count, err := strconv.ParseInt(string(value), 10, 64); err == nil {
			return write(output, count, unit), nil
		}
		return append(output, value...), nil
	}
}

func appendTimestamp(output []byte, count int64, unit time.Duration) []byte {
	return jsonform.AppendTime(output, jsonform.Since1970(count, unit), jsonform.UTC)
}

func date(output []byte, value jsontext.Value, _ *Schema) ([]byte, error) {
	if days, err := strconv.ParseInt(string(value), 10, 32); err == nil {
		return jsonform.AppendTime(output, jsonform.Since1970(days, jsonform.Day), jsonform.Date), nil
	}
	return append(output, value...), nil
}

// decimal is a number already under decimal.format=NUMERIC.
func decimal(output []byte, value jsontext.Value, of *Schema) ([]byte, error) {
	var unscaled []byte
	if of.Scale != nil && value.Kind() == '"' && json.Unmarshal(value, &unscaled) == nil {
		return jsonform.AppendDecimal(output, unscaled, *of.Scale)
	}
	return append(output, value...), nil
}

func variableScaleDecimal(output []byte, value jsontext.Value, _ *Schema) ([]byte, error) {
	var parts struct {
		Scale *int   `json:"scale"`
		Value []byte `json:"value"`
	}
	if json.Unmarshal(value, &parts) == nil && parts.Scale != nil && parts.Value != nil {
		return jsonform.AppendDecimal(output, parts.Value, *parts.Scale)
	}
	return append(output, value...), nil
}

// embeddedJSON keeps a string that is not JSON, such as Debezium's placeholder for a large column that an update did not touch.
func embeddedJSON(output []byte, value jsontext.Value, _ *Schema) ([]byte, error) {
	if held, err := jsontext.AppendUnquote(nil, value); err == nil && utf8.Valid(held) {
		if embedded, err := jsontext.AppendFormat(output, held, decode.Verbatim, jsontext.PreserveRawStrings(true)); err == nil {
			return embedded, nil
		}
	}
	return append(output, value...), nil
}
