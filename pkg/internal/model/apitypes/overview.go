package apitypes

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// OverviewView is how the whole pipeline is doing.
type OverviewView struct {
	Object     string         `json:"object" enum:"overview"`
	Status     Snapshot       `json:"status" doc:"What waybill status shows."`
	HistoryLag int64          `json:"history_lag" doc:"The records that the rates and the activity have yet to count."`
	Now        ActivityView   `json:"now" doc:"The last 30 to 40 seconds."`
	Activity   []ActivityView `json:"activity" nullable:"false" doc:"Oldest first."`
	Attention  AttentionList  `json:"attention"`
}

// ActivityView has rates a second, for the whole installation.
type ActivityView struct {
	From           time.Time `json:"from"`
	Created        float64   `json:"created_per_second"`
	Succeeded      float64   `json:"succeeded_per_second"`
	FailedAttempts float64   `json:"failed_attempts_per_second"`
	DeadLettered   float64   `json:"dead_lettered_per_second" doc:"Deliveries alone, without invalid events."`
	MedianMS       NullFloat `json:"latency_p50_ms" doc:"The duration of attempts, estimated from classes that are √2 apart."`
	SlowMS         NullFloat `json:"latency_p95_ms"`
}

// AttentionList is the endpoints that are in trouble.
type AttentionList struct {
	Total            int             `json:"total"`
	Endpoints        []AttentionView `json:"endpoints" nullable:"false" doc:"The worst 10: by their trouble, and then by how long it has lasted."`
	AwaitingApproval int             `json:"awaiting_approval" doc:"The endpoints with a pending_url_change."`
}

// AttentionView is one of them.
type AttentionView struct {
	EndpointID  string        `json:"endpoint_id"`
	EndpointURL NullString    `json:"endpoint_url"`
	PartnerID   string        `json:"partner_id"`
	Status      policy.Status `json:"status"`
	Trouble     string        `json:"trouble" enum:"unreadable,suspended,disabled,down,failing,backlog"`
	Since       NullTime      `json:"since"`
	Waiting     *int64        `json:"waiting" doc:"Null unless its backlog is among the largest or the oldest."`
}

// Name is what people know the endpoint by.
func (a AttentionView) Name() string { return nameOf(a.EndpointID, a.EndpointURL) }
