package harness

import (
	"testing"

	"github.com/linkedin/goavro/v2"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/schemas"
)

// Codec compiles a file of the directory schemas, as a consumer of our topics would.
func Codec(t testing.TB, file string) *goavro.Codec {
	schema, err := schemas.Files.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	compiled, err := goavro.NewCodec(string(schema))
	if err != nil {
		t.Fatal(err)
	}
	return compiled
}

// DecodeAvro returns the fields of a record of one of our topics.
func DecodeAvro(t testing.TB, file string, record *kgo.Record) map[string]any {
	t.Helper()
	native, _, err := Codec(t, file).NativeFromSingle(record.Value)
	if err != nil {
		t.Fatal(err)
	}
	return native.(map[string]any)
}
