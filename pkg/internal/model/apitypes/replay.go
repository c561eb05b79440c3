package apitypes

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// ReplayFilter chooses the deliveries of an endpoint to send again. The period is that of their creation.
type ReplayFilter struct {
	Status     delivery.Status `json:"status,omitzero"`
	Type       string          `json:"type,omitzero"`
	DocumentID string          `json:"document_id,omitzero"`
	Since      time.Time       `json:"since,omitzero"`
	Until      time.Time       `json:"until,omitzero"`
}

// LetterReplayFields chooses the dead letters to send again.
type LetterReplayFields struct {
	PartnerID   string   `json:"partner_id,omitzero"`
	EndpointID  string   `json:"endpoint_id,omitzero"`
	Type        string   `json:"type,omitzero"`
	Reason      string   `json:"reason,omitzero"`
	DeliveryIDs []string `json:"delivery_ids,omitzero"`
	// The period is that of their dead-lettering.
	Since time.Time `json:"since,omitzero"`
	Until time.Time `json:"until,omitzero"`
}

// ReplayView is the progress of a replay.
type ReplayView struct {
	ID         string    `json:"id"`
	Object     string    `json:"object" enum:"replay"`
	Status     string    `json:"status" enum:"running,completed"`
	Total      *int64    `json:"total" doc:"The deliveries that match. Null until they have been counted."`
	Queued     int64     `json:"queued" doc:"Those put at the back of their lanes so far."`
	Skipped    int64     `json:"skipped" doc:"Those that are pending, whose endpoint is deleted, or that Kafka no longer has."`
	WaitingFor string    `json:"waiting_for,omitzero" doc:"The limit that slows it down, if one does. It goes on by itself."`
	CreatedAt  time.Time `json:"created_at"`
	FinishedAt NullTime  `json:"finished_at"`
}

// Running says whether it is still to end.
func (r ReplayView) Running() bool { return r.Status == "running" }

// ReplayCheckView is what a replay of dead letters would send.
type ReplayCheckView struct {
	Object    string            `json:"object" enum:"replay_check"`
	Total     int64             `json:"total"`
	Endpoints []ReplayShareView `json:"endpoints" nullable:"false"`
}

// ReplayShareView is one endpoint's part of that.
type ReplayShareView struct {
	EndpointID string `json:"endpoint_id"`
	PartnerID  string `json:"partner_id"`
	Deliveries int64  `json:"deliveries"`
}

// BackfillFields starts a backfill.
type BackfillFields struct {
	Since  time.Time `json:"since" doc:"Events that were published from this time on, by their records' timestamps."`
	Until  time.Time `json:"until,omitzero"`
	DryRun bool      `json:"dry_run,omitzero" doc:"Counts, and sends nothing."`
}

// BackfillView is the progress of a backfill.
type BackfillView struct {
	ID         string    `json:"id"`
	Object     string    `json:"object" enum:"backfill"`
	EndpointID string    `json:"endpoint_id"`
	Status     string    `json:"status" enum:"running,completed,cancelled"`
	DryRun     bool      `json:"dry_run"`
	Since      time.Time `json:"since"`
	Until      NullTime  `json:"until"`
	Total      int64     `json:"total" doc:"What scanned will come to."`
	Tally
	Truncated  bool       `json:"truncated" doc:"Kafka has removed records that may belong to the period."`
	WaitingFor NullString `json:"waiting_for" doc:"Why it is not moving."`
	CreatedAt  time.Time  `json:"created_at"`
	FinishedAt NullTime   `json:"finished_at"`
}

// Running says whether it is still to end.
func (b BackfillView) Running() bool { return b.Status == "running" }

// Tally is what has become of a backfill's records so far.
type Tally struct {
	Scanned    int64 `json:"scanned" doc:"Offsets of the input topics that have been read, whoever's events they hold."`
	Queued     int64 `json:"queued" doc:"Events put at the back of their lanes. In a dry run, those that would be."`
	AlreadyHad int64 `json:"already_had" doc:"Events of which the endpoint has a delivery, in any status."`
	Duplicates int64 `json:"duplicates"`
	Unwanted   int64 `json:"unwanted" doc:"The partner's events that the endpoint's types or filter leave out."`
	Invalid    int64 `json:"invalid" doc:"Records that are no valid event, and are this partner's or of no known partner."`
}
