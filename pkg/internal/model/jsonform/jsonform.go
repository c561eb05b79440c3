// Package jsonform writes the values that JSON has no type for. Avro, Protobuf and Kafka Connect share it,
// so a partner gets a decimal or a time in one form, whichever of them it was published in.
package jsonform

import (
	"encoding/base64"
	"math"

	"github.com/go-json-experiment/json/jsontext"
)

// AppendFloat writes the shortest digits that read back as the same value, and a string where JSON has no number.
func AppendFloat(output []byte, value float64, bits int) []byte {
	switch {
	case math.IsNaN(value):
		return append(output, `"NaN"`...)
	case math.IsInf(value, 1):
		return append(output, `"Infinity"`...)
	case math.IsInf(value, -1):
		return append(output, `"-Infinity"`...)
	}
	return jsontext.AppendFloat(output, value, bits)
}

// AppendBytes writes a string of base64 with padding.
func AppendBytes(output, content []byte) []byte {
	return append(base64.StdEncoding.AppendEncode(append(output, '"'), content), '"')
}

// AppendComma separates a member or an item from the one before it, if there is one.
func AppendComma(output []byte) []byte {
	if last := output[len(output)-1]; last != '{' && last != '[' {
		return append(output, ',')
	}
	return output
}
