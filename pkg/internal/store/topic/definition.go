// Package topic makes a cluster's topics match their definitions, and checks them before the service starts.
package topic

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
)

// MaxPartitions limits one topic.
const MaxPartitions = 4096

// validName leaves room for the longest prefix.
var validName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,148}$`)

// Config maps Kafka's topic settings to their values.
type Config map[string]decode.Scalar

// Definitions is a file such as topics/topics.yaml.
type Definitions struct {
	Version     int          `json:"version"`
	Replication int16        `json:"replication"`
	Config      Config       `json:"config"`
	Topics      []Definition `json:"topics"`
	ACLs        Principals   `json:"acls"`
}

// Definition is one topic, named without the prefix.
type Definition struct {
	Name       string            `json:"name"`
	Partitions int32             `json:"partitions"`
	Retention  duration.Duration `json:"retention"`
	Config     Config            `json:"config"`
}

// Parse reads and checks a file of definitions.
func Parse(content []byte) (Definitions, error) {
	var parsed Definitions
	if err := decode.YAML(content, &parsed); err != nil {
		return parsed, err
	}
	switch {
	case parsed.Version == 0:
		return parsed, errors.New("version: is required, and is 1")
	case parsed.Version != 1:
		return parsed, fmt.Errorf("version: is %d, but this release reads version 1", parsed.Version)
	case parsed.Replication < 1:
		return parsed, errors.New("replication: must be 1 or more")
	case len(parsed.Topics) == 0:
		return parsed, errors.New("topics: is required")
	}
	for index, defined := range parsed.Topics {
		switch {
		case defined.Name == "":
			return parsed, fmt.Errorf("topics.%d.name: is required", index)
		case !validName.MatchString(defined.Name):
			return parsed, fmt.Errorf("topics.%d.name: must be at most 148 letters, digits, '.', '_' or '-'", index)
		case slices.ContainsFunc(parsed.Topics[:index], func(other Definition) bool { return other.Name == defined.Name }):
			return parsed, fmt.Errorf("topics.%d.name: %q is defined twice", index, defined.Name)
		case defined.Partitions < 1 || defined.Partitions > MaxPartitions:
			return parsed, fmt.Errorf("topics.%d.partitions: must be from 1 to %d", index, MaxPartitions)
		case time.Duration(defined.Retention) < time.Minute:
			return parsed, fmt.Errorf("topics.%d.retention: must be 1m or more", index)
		}
	}
	if err := parsed.ACLs.Validate(); err != nil {
		return parsed, fmt.Errorf("acls: %w", err)
	}
	return parsed, nil
}

func (d Definitions) configOf(defined Definition, replication int16) Config {
	config := Config{retentionKey: decode.Scalar(strconv.FormatInt(time.Duration(defined.Retention).Milliseconds(), 10))}
	if replication >= 3 {
		config["min.insync.replicas"] = "2"
	}
	maps.Copy(config, d.Config)
	maps.Copy(config, defined.Config)
	return config
}
