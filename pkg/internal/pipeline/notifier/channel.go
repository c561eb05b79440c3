package notifier

import (
	"context"
	"time"

	"golang.org/x/time/rate"
)

// medium names a channel in metrics, logs, consumer groups, Redis keys and template files.
type medium string

const (
	email   medium = "email"
	sms     medium = "sms"
	webhook medium = "webhook"
)

// channel is one way to reach people.
type channel struct {
	medium    medium
	transport transport
	// supervisors get this channel's digests.
	supervisors []string
	// perSecond limits one process's messages, after a first burst.
	perSecond rate.Limit
	burst     int
	// atOnce is how many tries may be under way, each for another partner.
	atOnce int
}

// triesAtOnce is for the channels whose recipients partners choose.
const triesAtOnce = 4

// transport makes one try, and returns when ctx ends. It is safe for concurrent use.
type transport interface {
	send(ctx context.Context, outgoing message) outcome
}

// message is what one recipient is told.
type message struct {
	// id is the same in every try.
	id        string
	recipient string
	wording
	fields fields
}

// result is the closed set that drives retries, logs and metrics.
type result string

const (
	sent result = "sent"
	// refused is final, and about this recipient alone.
	refused result = "refused"
	// deferred is about this recipient alone, and may pass.
	deferred result = "deferred"
	// abandoned is the last of too many deferrals, or had no room even in a summary.
	abandoned result = "abandoned"
	// unavailable is the fault of the server or of the settings. It never uses up a message's tries.
	unavailable result = "unavailable"
	// withdrawn means that the recipient is no longer a contact.
	withdrawn result = "withdrawn"
	// summarized had no room in the outbox, and is counted in a summary instead.
	summarized result = "summarized"
	// unreadable is a record that is no alert.
	unreadable result = "unreadable"
)

var results = []result{sent, refused, deferred, abandoned, unavailable, withdrawn, summarized, unreadable}

// outcome is how a try ended.
type outcome struct {
	result result
	// cause is for the log. It never has a server's own words, which could repeat a secret.
	cause string
	// retryAfter is how long the server asked to be left alone.
	retryAfter time.Duration
}
