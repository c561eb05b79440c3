package apitypes

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// DeadLetterView is a record of the DLQ.
type DeadLetterView struct {
	ID         string     `json:"id" doc:"Its partition and offset on the DLQ, as dlq_0_17."`
	Object     string     `json:"object" enum:"dead_letter"`
	Reason     string     `json:"reason" doc:"invalid_event, rejected, exhausted or expired."`
	Detail     string     `json:"detail"`
	PartnerID  NullString `json:"partner_id"`
	EndpointID NullString `json:"endpoint_id"`
	DeliveryID NullString `json:"delivery_id"`
	EventID    NullString `json:"event_id"`
	Type       NullString `json:"type"`
	DocumentID NullString `json:"document_id"`
	Source     string     `json:"source" doc:"The record that was given up, as topic/partition/offset."`
	Replayed   bool       `json:"replayed" doc:"The delivery has been sent again since."`
	CreatedAt  time.Time  `json:"created_at"`

	DeliveryStatus delivery.Status   `json:"delivery_status,omitzero" enum:"pending,succeeded,failed,cancelled" doc:"Where the delivery stands now."`
	Event          *LetterEventView  `json:"event,omitzero" doc:"With the content: what the delivery carried."`
	Record         *LetterRecordView `json:"record,omitzero" doc:"With the content: an invalid event as it came."`
}

// LetterEventView is an event in the form in which it is published.
type LetterEventView struct {
	ID            string            `json:"id"`
	Type          string            `json:"type"`
	PartnerID     string            `json:"partner_id"`
	DocumentID    string            `json:"document_id,omitzero"`
	OccurredAt    time.Time         `json:"occurred_at"`
	CorrelationID string            `json:"correlation_id"`
	Attributes    map[string]string `json:"attributes,omitzero"`
	Data          jsontext.Value    `json:"data"`
}

// LetterRecordView is an invalid event as it came.
type LetterRecordView struct {
	Key     LetterBytesView    `json:"key"`
	Value   LetterBytesView    `json:"value"`
	Headers []LetterHeaderView `json:"headers" nullable:"false"`
	CutFrom string             `json:"cut_from_bytes,omitzero" doc:"Its former size, if it was too large for the DLQ."`
}

// LetterHeaderView is a header of such a record.
type LetterHeaderView struct {
	Name  string          `json:"name"`
	Value LetterBytesView `json:"value"`
}

// LetterBytesView is any bytes.
type LetterBytesView struct {
	Text   *string `json:"text,omitzero" doc:"If the bytes are UTF-8."`
	Base64 []byte  `json:"base64,omitzero" doc:"If they are not."`
}

// LetterGroupView is one endpoint's deliveries that are still failed.
type LetterGroupView struct {
	Object      string      `json:"object" enum:"dead_letter_group"`
	PartnerID   string      `json:"partner_id"`
	EndpointID  string      `json:"endpoint_id"`
	EndpointURL NullString  `json:"endpoint_url"`
	Failed      int         `json:"failed" doc:"Counted up to 100,000."`
	Examined    int         `json:"examined" doc:"The causes are those of this many, the newest 250 at most."`
	Causes      []CauseView `json:"causes" nullable:"false"`
}

// Name is what people know the endpoint by.
func (g LetterGroupView) Name() string { return nameOf(g.EndpointID, g.EndpointURL) }

// CauseView is those of a group that failed for one reason.
type CauseView struct {
	Reason     string     `json:"reason"`
	Count      int        `json:"count"`
	LatestAt   time.Time  `json:"latest_at"`
	DeliveryID string     `json:"delivery_id" doc:"The newest with this reason. The status code and error are those of its last attempt."`
	StatusCode NullInt    `json:"status_code"`
	Error      NullString `json:"error"`
}

// Accepted is true of any 2xx.
func (c CauseView) Accepted() bool { return c.StatusCode/100 == 2 }
