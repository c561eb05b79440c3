// Package names owns the names of an installation's topics, consumer groups and Redis keys.
package names

import (
	"errors"
	"regexp"
	"time"
)

// Prefix starts every name, so that installations can share servers.
type Prefix string

// Topics, without the prefix.
const (
	Events      = "events"
	Deliveries  = "deliveries"
	Outcomes    = "outcomes"
	DeadLetters = "dlq"
	Alerts      = "alerts"
)

// Consumer groups, without the prefix. Each has the name of its role.
const (
	FanoutGroup = "fanout"
	SenderGroup = "sender"
	RelayGroup  = "relay"
)

// NotifierGroups are the notifier's consumer groups, without the prefix. Only a channel that is configured has members.
var NotifierGroups = []string{"notifier.email", "notifier.sms", "notifier.webhook"}

// Tier is a delay topic. Every record on it waits for the same time, so its head is always due first.
type Tier struct {
	Topic string
	Delay time.Duration
}

// Tiers lists the delay topics, shortest first.
var Tiers = []Tier{
	{"retry.1s", time.Second},
	{"retry.5s", 5 * time.Second},
	{"retry.30s", 30 * time.Second},
	{"retry.2m", 2 * time.Minute},
	{"retry.10m", 10 * time.Minute},
	{"retry.1h", time.Hour},
	{"retry.6h", 6 * time.Hour},
}

// TierFor returns the longest tier within delay, or the shortest tier and false if none is.
func TierFor(delay time.Duration) (Tier, bool) {
	longest := Tiers[0]
	for _, tier := range Tiers {
		if tier.Delay <= delay {
			longest = tier
		}
	}
	return longest, longest.Delay <= delay
}

var validPrefix = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$`)

// Validate checks that Kafka takes the prefix, and that it cannot disturb a Redis hash tag or pattern.
func (p Prefix) Validate() error {
	if !validPrefix.MatchString(string(p)) {
		return errors.New("must be 1 to 100 letters, digits, '.', '_' or '-', starting with a letter or digit")
	}
	return nil
}

// Topic returns a topic's full name.
func (p Prefix) Topic(name string) string { return string(p) + "." + name }

// Group returns the consumer group of a role.
func (p Prefix) Group(role string) string { return string(p) + "." + role }

// Key returns a Redis key in format 1. Keys with the same slot are on one node of a cluster.
func (p Prefix) Key(slot, name string) string { return string(p) + ":v1:{" + slot + "}:" + name }

// KeyPattern matches every Redis key of the installation.
func (p Prefix) KeyPattern() string { return string(p) + ":*" }
