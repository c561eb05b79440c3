package apitypes

import (
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// DeliveryView is one event for one endpoint.
type DeliveryView struct {
	ID            string          `json:"id"`
	Object        string          `json:"object" enum:"webhook_delivery"`
	EndpointID    string          `json:"endpoint_id"`
	EventID       string          `json:"event_id"`
	Type          string          `json:"type"`
	DocumentID    NullString      `json:"document_id"`
	CorrelationID string          `json:"correlation_id"`
	Status        delivery.Status `json:"status" enum:"pending,succeeded,failed,cancelled"`
	FailureReason string          `json:"failure_reason,omitzero" enum:"rejected,exhausted,expired"`
	Attempt       int32           `json:"attempt" doc:"How many attempts there have been."`
	CreatedAt     time.Time       `json:"created_at"`
	NextAttemptAt NullTime        `json:"next_attempt_at"`
	WaitingFor    *WaitView       `json:"waiting_for"`
	Data          jsontext.Value  `json:"data" doc:"As published. Null if Kafka no longer has it."`
	Attempts      []AttemptView   `json:"attempts" doc:"The latest 100, oldest first."`
	Payload       jsontext.Value  `json:"payload,omitzero" doc:"Only in the feed: the body that the endpoint's profile makes."`
}

// TransformSchema implements huma.SchemaTransformer.
func (DeliveryView) TransformSchema(_ huma.Registry, schema *huma.Schema) *huma.Schema {
	return allowNull(schema, "waiting_for")
}

// Latest returns nil before the first attempt.
func (d DeliveryView) Latest() *AttemptView {
	if len(d.Attempts) == 0 {
		return nil
	}
	return &d.Attempts[len(d.Attempts)-1]
}

// Leads says whether the delivery is pending and waits behind no other.
func (d DeliveryView) Leads() bool { return d.WaitingFor != nil && d.WaitingFor.DeliveryID == "" }

// Retriable says whether an attempt could be made now.
func (d DeliveryView) Retriable() bool {
	return d.Leads() && d.WaitingFor.Reason != "endpoint_status" && d.WaitingFor.Reason != "endpoint_problem"
}

// AttemptView is one request and its answer.
type AttemptView struct {
	Attempt         int32      `json:"attempt"`
	At              time.Time  `json:"at"`
	DurationMS      float64    `json:"duration_ms"`
	StatusCode      NullInt    `json:"status_code"`
	Error           NullString `json:"error"`
	Response        string     `json:"response" doc:"The first 1 KiB of the body."`
	Succeeded       bool       `json:"succeeded" doc:"The status was a 2xx, or one of the policy's success_statuses."`
	EarlierRequests []string   `json:"earlier_requests,omitzero" doc:"If the attempt took several requests, how each before the last one ended. The other fields are those of the last."`
}

// Accepted also holds for a 2xx in the answer of a release that has no Succeeded.
func (a AttemptView) Accepted() bool { return a.Succeeded || a.StatusCode/100 == 2 }

// WaitView is why a pending delivery is not being sent.
type WaitView struct {
	Reason         string        `json:"reason" enum:"endpoint_status,endpoint_problem,delivery_ahead,retry_after,breaker,retry,rate_limit,sender"`
	DeliveryID     string        `json:"delivery_id,omitzero" doc:"The delivery at the head of its lane, if that is another."`
	Until          time.Time     `json:"until,omitzero" nullable:"true"`
	EndpointStatus policy.Status `json:"endpoint_status,omitzero"`
	Stalled        string        `json:"stalled,omitzero" doc:"A fault on the sending side that holds the delivery. It uses no attempts."`
}

// LaneView is one document's deliveries at one endpoint.
type LaneView struct {
	Object      string          `json:"object" enum:"timeline"`
	EndpointID  string          `json:"endpoint_id"`
	EndpointURL NullString      `json:"endpoint_url"`
	Deleted     bool            `json:"endpoint_deleted"`
	Ordering    policy.Ordering `json:"ordering"`
	Deliveries  []DeliveryView  `json:"deliveries" doc:"The latest 50, oldest first, without their data and with only their latest attempt."`
	HasEarlier  bool            `json:"has_earlier"`
	Holder      *DeliveryView   `json:"holder" doc:"The head of the lane, while any of the document's deliveries is pending in one. Under ordering by endpoint, it can be another document's."`
}

// TransformSchema implements huma.SchemaTransformer.
func (LaneView) TransformSchema(_ huma.Registry, schema *huma.Schema) *huma.Schema {
	return allowNull(schema, "holder")
}

// Name is what people know the endpoint by.
func (l LaneView) Name() string { return nameOf(l.EndpointID, l.EndpointURL) }

// BodyView is the body of a delivery's request.
type BodyView struct {
	Object string `json:"object" enum:"delivery_body"`
	Body   string `json:"body" doc:"That of the latest attempt, or else of the first, under the profile that the endpoint has now."`
}

// TestFields asks for a test event.
type TestFields struct {
	Type string `json:"type,omitzero" doc:"The default is the first type in the catalog that the endpoint subscribes to."`
}
