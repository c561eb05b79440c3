package event

import "errors"

// KeyBy says which of a partner's events share a Kafka key, and so keep their order. It is the partner's key_by.
type KeyBy string

const (
	// KeyByDocument keeps the order of each document's events. It is the default, and the empty KeyBy means the same.
	KeyByDocument KeyBy = "document"
	// KeyByPartner keeps the order of all of a partner's events, which then share one partition.
	KeyByPartner KeyBy = "partner"
)

// Validate refuses a value other than the constants and the empty one.
func (by KeyBy) Validate() error {
	if by != "" && by != KeyByDocument && by != KeyByPartner {
		return errors.New("key_by: must be document or partner")
	}
	return nil
}

// KeyFor is the event's Kafka key if its partner has that key_by.
func (e *Event) KeyFor(by KeyBy) string {
	if by == KeyByPartner {
		return e.PartnerID
	}
	return e.Key()
}
