// Package topics holds the topic definitions that `waybill topics apply` reads.
package topics

import _ "embed"

// Definitions is the content of topics.yaml.
//
//go:embed topics.yaml
var Definitions string
