package console

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// These are the parts of the API's objects that several pages show. A null reads as the zero value.

type endpoint struct {
	ID           string            `json:"id"`
	PartnerID    string            `json:"partner_id"`
	URL          string            `json:"url"`
	Mode         string            `json:"mode"`
	Types        []string          `json:"types"`
	Status       string            `json:"status"`
	StatusReason string            `json:"status_reason"`
	Secret       string            `json:"secret"`
	PublicKey    string            `json:"public_key"`
	Profile      string            `json:"profile"`
	Policy       jsontext.Value    `json:"policy"`
	TypeURLs     map[string]string `json:"type_urls"`
	HTTPMethod   string            `json:"http_method"`
	Headers      map[string]string `json:"headers"`
	Auth         struct {
		Type string `json:"type"`
	} `json:"auth"`
	Filter      string `json:"filter"`
	FilterError *struct {
		Error string `json:"error"`
	} `json:"filter_error"`
	RateLimit float64    `json:"rate_limit"`
	Pending   *urlChange `json:"pending_url_change"`
	Decision  *struct {
		Approved bool      `json:"approved"`
		At       time.Time `json:"at"`
	} `json:"url_decision"`
	Problem        string    `json:"problem"`
	CreatedAt      time.Time `json:"created_at"`
	LastDeliveryAt time.Time `json:"last_delivery_at"`
}

// Name is what people know an endpoint by.
func (e endpoint) Name() string { return place{e.ID, e.URL}.Name() }

// Sending says whether deliveries go out without anyone's doing.
func (e endpoint) Sending() bool {
	return e.Status == "active" || e.Status == "paused" && e.StatusReason == "failing"
}

type urlChange struct {
	URL         string            `json:"url"`
	TypeURLs    map[string]string `json:"type_urls"`
	Secret      string            `json:"secret"`
	PublicKey   string            `json:"public_key"`
	RequestedAt time.Time         `json:"requested_at"`
}

// place is how other objects name their endpoint. A polled or deleted one has no URL.
type place struct {
	EndpointID  string `json:"endpoint_id"`
	EndpointURL string `json:"endpoint_url"`
}

// Name is what people know an endpoint by.
func (p place) Name() string {
	if p.EndpointURL == "" {
		return p.EndpointID
	}
	return p.EndpointURL
}

type delivery struct {
	ID            string    `json:"id"`
	EndpointID    string    `json:"endpoint_id"`
	EventID       string    `json:"event_id"`
	Type          string    `json:"type"`
	DocumentID    string    `json:"document_id"`
	CorrelationID string    `json:"correlation_id"`
	Status        string    `json:"status"`
	FailureReason string    `json:"failure_reason"`
	Attempt       int64     `json:"attempt"`
	CreatedAt     time.Time `json:"created_at"`
	WaitingFor    *wait     `json:"waiting_for"`
	Attempts      []attempt `json:"attempts"`
}

// Latest returns nil before the first attempt.
func (d delivery) Latest() *attempt {
	if len(d.Attempts) == 0 {
		return nil
	}
	return &d.Attempts[len(d.Attempts)-1]
}

// Leads says whether the delivery is pending and waits behind no other.
func (d delivery) Leads() bool { return d.WaitingFor != nil && d.WaitingFor.DeliveryID == "" }

// Retriable says whether an attempt could be made now.
func (d delivery) Retriable() bool {
	return d.Leads() && d.WaitingFor.Reason != "endpoint_status" && d.WaitingFor.Reason != "endpoint_problem"
}

type wait struct {
	Reason         string    `json:"reason"`
	DeliveryID     string    `json:"delivery_id"`
	Until          time.Time `json:"until"`
	EndpointStatus string    `json:"endpoint_status"`
}

type attempt struct {
	Attempt    int64     `json:"attempt"`
	At         time.Time `json:"at"`
	DurationMS float64   `json:"duration_ms"`
	Response   string    `json:"response"`
	result
}

// result is what an attempt came to.
type result struct {
	StatusCode int    `json:"status_code"`
	Error      string `json:"error"`
}

// Accepted is true of any 2xx.
func (r result) Accepted() bool { return r.StatusCode/100 == 2 }

type eventType struct {
	Name            string         `json:"name,omitzero"`
	Description     string         `json:"description"`
	DocumentPointer string         `json:"document_pointer"`
	Schema          jsontext.Value `json:"schema"`
	Example         jsontext.Value `json:"example"`
}

// created is any object of which only the id matters.
type created struct {
	ID string `json:"id"`
}
