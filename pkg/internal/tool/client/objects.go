package client

import (
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// The types in this file have those members of the API's objects that the commands read.

// EndpointsPath is the list of endpoints.
const EndpointsPath = "/v1/webhook_endpoints"

// EndpointPath is one endpoint.
func EndpointPath(id string) string { return EndpointsPath + "/" + url.PathEscape(id) }

// ShownURL leaves out the query, where tokens are kept.
func ShownURL(address string) string {
	if start, _, found := strings.Cut(address, "?"); found {
		return start + "?…"
	}
	return address
}

// Endpoint is a place that events are sent to.
type Endpoint struct {
	ID             string     `json:"id"`
	PartnerID      string     `json:"partner_id"`
	URL            string     `json:"url"`
	Types          []string   `json:"types"`
	Status         string     `json:"status"`
	StatusReason   string     `json:"status_reason"`
	Secret         string     `json:"secret"`
	PublicKey      string     `json:"public_key"`
	Problem        string     `json:"problem"`
	Pending        *URLChange `json:"pending_url_change"`
	LastDeliveryAt time.Time  `json:"last_delivery_at"`
}

// URLChange waits for an operator.
type URLChange struct {
	URL         string            `json:"url"`
	TypeURLs    map[string]string `json:"type_urls"`
	RequestedAt time.Time         `json:"requested_at"`
}

// DeadLetter has an Event or a Record only where its content was asked for.
type DeadLetter struct {
	ID             string         `json:"id"`
	Reason         string         `json:"reason"`
	Detail         string         `json:"detail"`
	PartnerID      string         `json:"partner_id"`
	EndpointID     string         `json:"endpoint_id"`
	DeliveryID     string         `json:"delivery_id"`
	EventID        string         `json:"event_id"`
	Type           string         `json:"type"`
	DocumentID     string         `json:"document_id"`
	Source         string         `json:"source"`
	Replayed       bool           `json:"replayed"`
	DeliveryStatus string         `json:"delivery_status"`
	CreatedAt      time.Time      `json:"created_at"`
	Event          jsontext.Value `json:"event"`
	Record         *struct {
		Value struct {
			Text   string `json:"text"`
			Base64 string `json:"base64"`
		} `json:"value"`
	} `json:"record"`
}

// Trace is what happened to one event.
type Trace struct {
	ID          string       `json:"id"`
	PartnerID   string       `json:"partner_id"`
	Type        string       `json:"type"`
	DocumentID  string       `json:"document_id"`
	Deliveries  []Delivery   `json:"deliveries"`
	DeadLetters []DeadLetter `json:"dead_letters"`
	Skips       []struct {
		Reason string    `json:"reason"`
		At     time.Time `json:"at"`
		Source string    `json:"source"`
	} `json:"skips"`
	PassedOver []struct {
		EndpointID string `json:"endpoint_id"`
		Reason     string `json:"reason"`
	} `json:"passed_over"`
}

// Delivery is one event for one endpoint.
type Delivery struct {
	ID            string    `json:"id"`
	EndpointID    string    `json:"endpoint_id"`
	Status        string    `json:"status"`
	FailureReason string    `json:"failure_reason"`
	CreatedAt     time.Time `json:"created_at"`
	Attempts      []Attempt `json:"attempts"`
	WaitingFor    Wait      `json:"waiting_for"`
}

// Attempt is one request and its answer.
type Attempt struct {
	Attempt    int       `json:"attempt"`
	At         time.Time `json:"at"`
	DurationMS float64   `json:"duration_ms"`
	StatusCode int       `json:"status_code"`
	Error      string    `json:"error"`
	Response   string    `json:"response"`
}

// Wait is why a pending delivery is not being sent.
type Wait struct {
	Reason         string    `json:"reason"`
	DeliveryID     string    `json:"delivery_id"`
	Until          time.Time `json:"until"`
	EndpointStatus string    `json:"endpoint_status"`
}

// Job is a replay or a backfill.
type Job struct {
	ID         string `json:"id"`
	Status     string `json:"status"`
	DryRun     bool   `json:"dry_run"`
	Total      int64  `json:"total"`
	Scanned    int64  `json:"scanned"`
	Queued     int64  `json:"queued"`
	Skipped    int64  `json:"skipped"`
	AlreadyHad int64  `json:"already_had"`
	Duplicates int64  `json:"duplicates"`
	Unwanted   int64  `json:"unwanted"`
	Invalid    int64  `json:"invalid"`
	Truncated  bool   `json:"truncated"`
	WaitingFor string `json:"waiting_for"`
}
