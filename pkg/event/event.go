// Package event defines the event that services publish to Waybill, and its JSON encoding.
package event

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// Limits on an event. MaxIDBytes holds for ID, DocumentID and CorrelationID.
const (
	MaxIDBytes   = 512
	MaxDataBytes = 1 << 20
	MaxDataDepth = 64
)

const (
	maxNameBytes           = 128
	maxAttributes          = 64
	maxAttributeValueBytes = 1024
)

// Event is something that happened, addressed to one partner.
type Event struct {
	// ID is unique per partner. A repeat within the dedupe window is dropped.
	ID string
	// Type has letters, digits, '.', '_', '-' and '@'.
	Type string
	// PartnerID has letters, digits, '.', '_', '-' and ':'.
	PartnerID string
	// DocumentID is the ordering key. It may be empty.
	DocumentID string
	// OccurredAt defaults to the Kafka record's timestamp.
	OccurredAt time.Time
	// CorrelationID threads related events. It defaults to ID.
	CorrelationID string
	// Attributes are values that a profile or a filter can use, such as location_id.
	Attributes map[string]string
	// Data is a JSON object. It arrives as it is, less the whitespace between its tokens.
	Data []byte
}

// Key is the Kafka key that keeps a document's events in order.
func (e *Event) Key() string {
	if e.DocumentID != "" {
		return e.PartnerID + "/" + e.DocumentID
	}
	return e.PartnerID + "/" + e.ID
}

// Normalize drops the whitespace between the tokens of Data, and returns an
// error that names the field if Waybill would refuse the event.
func (e *Event) Normalize() (err error) {
	if err := e.validateEnvelope(); err != nil {
		return err
	}
	e.Data, err = readData(e.Data)
	return err
}

func (e *Event) validateEnvelope() error {
	if e.ID == "" {
		return errors.New("id: is required")
	}
	if err := ValidateType(e.Type); err != nil {
		return fmt.Errorf("type: %w", err)
	}
	if err := ValidatePartnerID(e.PartnerID); err != nil {
		return fmt.Errorf("partner_id: %w", err)
	}
	for _, field := range [][2]string{{"id", e.ID}, {"document_id", e.DocumentID}, {"correlation_id", e.CorrelationID}} {
		if err := validateText(field[1], MaxIDBytes); err != nil {
			return fmt.Errorf("%s: %w", field[0], err)
		}
	}
	if year := e.OccurredAt.UTC().Year(); year < 0 || year > 9999 {
		return fmt.Errorf("occurred_at: the year %d is outside 0 to 9999", year)
	}
	if len(e.Attributes) > maxAttributes {
		return fmt.Errorf("attributes: there are more than %d", maxAttributes)
	}
	for name, value := range e.Attributes {
		if err := validateText(name, maxNameBytes); err != nil {
			return fmt.Errorf("attributes: the name %.40q %w", name, err)
		}
		if err := validateText(value, maxAttributeValueBytes); err != nil {
			return fmt.Errorf("attributes: the value of %q %w", name, err)
		}
	}
	return nil
}

// ValidateType checks the name of an event type.
func ValidateType(name string) error { return validateName(name, "._-@") }

// ValidatePartnerID checks a partner's id.
func ValidatePartnerID(id string) error { return validateName(id, "._-:") }

func validateName(name, punctuation string) error {
	if name == "" {
		return errors.New("is required")
	}
	for _, letter := range name {
		alphanumeric := 'a' <= letter && letter <= 'z' || 'A' <= letter && letter <= 'Z' || '0' <= letter && letter <= '9'
		if !alphanumeric && !strings.ContainsRune(punctuation, letter) {
			return fmt.Errorf("has %q, but may have only ASCII letters, digits and %s", letter, punctuation)
		}
	}
	return validateText(name, maxNameBytes)
}

func validateText(value string, limit int) error {
	if len(value) > limit {
		return fmt.Errorf("is longer than %d bytes", limit)
	}
	if !utf8.ValidString(value) {
		return errors.New("is not UTF-8")
	}
	return nil
}
