package apitypes

import "time"

// Accepted answers the publishing of events.
type Accepted struct {
	IDs []string `json:"ids"`
}

// Checked answers a check of events.
type Checked struct {
	Refused  []RefusedEvent `json:"refused" nullable:"false"`
	Warnings []EventWarning `json:"warnings,omitzero" nullable:"false" doc:"Likely mistakes, for which no event is refused. Each message is listed once."`
}

// EventWarning is a likely mistake in one or more events of a batch.
type EventWarning struct {
	Index      int    `json:"index" doc:"The place in the batch of the first event that has it, from 0."`
	Events     int    `json:"events" doc:"How many events have it."`
	Message    string `json:"message"`
	Suggestion string `json:"suggestion,omitzero" doc:"The name that was probably meant, if one is near."`
}

// RefusedEvent is an event of a batch that the service would not take.
type RefusedEvent struct {
	Index   int    `json:"index" doc:"The event's place in the batch, from 0."`
	Message string `json:"message"`
}

// TraceView is what happened to one event.
type TraceView struct {
	ID          string           `json:"id"`
	Object      string           `json:"object" enum:"event"`
	PartnerID   string           `json:"partner_id"`
	Type        NullString       `json:"type"`
	DocumentID  NullString       `json:"document_id"`
	Status      string           `json:"status" enum:"accepted,duplicate,unrouted,invalid" doc:"Of the first record with this id that the history has."`
	Duplicates  int              `json:"duplicates" doc:"Later records with this id, which were dropped. Counted up to 1,000."`
	Deliveries  []DeliveryView   `json:"deliveries"`
	Skips       []SkipView       `json:"skips" doc:"The first 20 records with this id that got no delivery."`
	PassedOver  []PassedOverView `json:"passed_over" doc:"Up to 20 of the partner's endpoints that have no delivery of it."`
	DeadLetters []DeadLetterView `json:"dead_letters,omitzero" doc:"Only for operators."`
}

// SkipView is a record of an event that got no delivery.
type SkipView struct {
	Reason string    `json:"reason" enum:"duplicate,unrouted,invalid"`
	At     time.Time `json:"at"`
	Source string    `json:"source,omitzero" doc:"The record, as topic/partition/offset. Only for operators."`
}

// PassedOverView is an endpoint that has no delivery of an event.
type PassedOverView struct {
	EndpointID string `json:"endpoint_id"`
	Reason     string `json:"reason" enum:"created_later,types,filter,changed" doc:"By the endpoint as it is now. With changed, it would get the event today."`
	// NotAllowed is no Reason of its own, because clients know that list as closed.
	NotAllowed bool `json:"not_allowed,omitzero" doc:"With types: it subscribes to the type, but its partner's allowed_types lack it."`
}

// SearchView is all that has an id.
type SearchView struct {
	Object  string      `json:"object" enum:"search"`
	Matches []MatchView `json:"matches" nullable:"false" doc:"Newest first."`
	HasMore bool        `json:"has_more" doc:"There are more than 100 of a kind; give partner_id."`
}

// MatchView is one thing that has it.
type MatchView struct {
	Kind        string     `json:"kind" enum:"delivery,event,document" doc:"What has the id. A document matches once at each endpoint, with its latest delivery."`
	PartnerID   string     `json:"partner_id"`
	EndpointID  NullString `json:"endpoint_id" doc:"Null for an event that got no delivery."`
	EndpointURL NullString `json:"endpoint_url"`
	DeliveryID  NullString `json:"delivery_id"`
	EventID     string     `json:"event_id"`
	Type        NullString `json:"type"`
	DocumentID  NullString `json:"document_id"`
	Status      string     `json:"status" doc:"The delivery's, or else unrouted, duplicate or invalid."`
	CreatedAt   time.Time  `json:"created_at"`
}

// Name is what people know the endpoint by.
func (m MatchView) Name() string { return nameOf(string(m.EndpointID), m.EndpointURL) }
