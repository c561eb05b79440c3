package intake

import (
	"fmt"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"
)

// Other registries number their schemas in their own ways. Their records are refused by name, so that none is read with another's schema.

const apicurioRemedy = "have the producer write ids as Confluent does, and give Waybill the registry's Confluent-compatible URL"

func foreignFraming(name, remedy string) error {
	return fmt.Errorf("the record is in %s, which Waybill does not read; %s", name, remedy)
}

// checkForGlue knows its framing: a 3, then 0 or 5 for its compression, and a UUID.
func checkForGlue(content []byte) error {
	if len(content) < 18 || content[0] != 3 || content[1] != 0 && content[1] != 5 {
		return nil
	}
	return foreignFraming("the framing of AWS Glue's Schema Registry", "publish JSON, Avro in single-object encoding, or Confluent framing")
}

var apicurioIDs = []string{"globalId", "contentId", "contentHash", "artifactId"}

func hasApicurioID(source *kgo.Record, which part) bool {
	return slices.ContainsFunc(source.Headers, func(header kgo.RecordHeader) bool {
		rest, theirs := strings.CutPrefix(header.Key, "apicurio.")
		of, name, _ := strings.Cut(rest, ".")
		return theirs && of == which.name && slices.Contains(apicurioIDs, name)
	})
}
