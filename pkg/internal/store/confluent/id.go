package confluent

import (
	"fmt"
	"strings"
)

// ID is how a record names its schema: by a GUID, or else by a number.
type ID struct {
	Number uint32
	GUID   [16]byte
	// Subject is the one that the record's topic would have. A number is unique only within a context of the
	// registry, which looks for the context that has it under this subject. It is empty with a GUID.
	Subject string
}

// SubjectOf names a topic's "key" or "value" as Confluent's clients do by default. The context may be empty.
func SubjectOf(context, topic, part string) string {
	if context = strings.TrimPrefix(context, "."); context != "" {
		return ":." + context + ":" + topic + "-" + part
	}
	return topic + "-" + part
}

// contextOf returns the start of a subject that names its context, such as ":.staging:". It is empty for the default one.
func contextOf(subject string) string {
	if rest, qualified := strings.CutPrefix(subject, ":."); qualified {
		context, _, _ := strings.Cut(rest, ":")
		return ":." + context + ":"
	}
	return ""
}

func (i ID) hasGUID() bool { return i.GUID != [16]byte{} }

func (i ID) String() string {
	if i.hasGUID() {
		return fmt.Sprintf("%x-%x-%x-%x-%x", i.GUID[:4], i.GUID[4:6], i.GUID[6:8], i.GUID[8:10], i.GUID[10:])
	}
	return fmt.Sprint(i.Number)
}
