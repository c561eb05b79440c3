// Package history keeps a local index of deliveries, attempts and dead letters in Pebble. It is fed
// from Kafka alone, and holds pointers and no payloads. So it can be deleted, and any two copies agree.
package history

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Retention is how long the history keeps anything.
const Retention = 30 * 24 * time.Hour

// Row is one record of the deliveries topic. Times are Unix milliseconds.
type Row struct {
	Endpoint ids.Endpoint `json:"-"`
	Offset   int64        `json:"-"`
	// Created never falls along a partition, so that a time can be found by bisection.
	Created int64 `json:"c"`
	// Original is set for a resend. Such a row has only what the indexes need; the rest is in the original's.
	Original *int64 `json:"o,omitzero"`
	// PriorAttempts is how many attempts came before a resend.
	PriorAttempts int32 `json:"p,omitzero"`

	EventID       string          `json:"e,omitzero"`
	Type          string          `json:"t"`
	DocumentID    string          `json:"d,omitzero"`
	CorrelationID string          `json:"r,omitzero"`
	Status        delivery.Status `json:"s,omitzero"`
	// Latest is the offset of the latest resend, or else the row's own. Only its outcomes set the status.
	Latest int64 `json:"l,omitzero"`
	// Reason and EndedAt say why and when a failed delivery was dead-lettered.
	Reason        string    `json:"w,omitzero"`
	EndedAt       int64     `json:"x,omitzero"`
	NextAttemptAt int64     `json:"n,omitzero"`
	Attempts      []Attempt `json:"a,omitzero"`
}

// Attempt is one request and its answer.
type Attempt struct {
	Number       int32  `json:"n"`
	At           int64  `json:"t"`
	Microseconds int64  `json:"d"`
	StatusCode   int    `json:"s,omitzero"`
	Error        string `json:"e,omitzero"`
	Response     string `json:"r,omitzero"`
	// Excused says that it succeeded with a status beside 2xx.
	Excused bool `json:"x,omitzero"`
	// Earlier says how each request before the last one ended.
	Earlier []string `json:"b,omitzero"`
}

// sameAs recognises an outcome that was written twice.
func (a Attempt) sameAs(other Attempt) bool {
	return a.Number == other.Number && a.At == other.At && a.Microseconds == other.Microseconds &&
		a.StatusCode == other.StatusCode && a.Error == other.Error && a.Response == other.Response
}

// ID is the delivery's id.
func (r *Row) ID() ids.Delivery { return ids.DeliveryOf(r.Endpoint, r.EventID) }

// AttemptCount includes attempts that are too old to be listed.
func (r *Row) AttemptCount() int32 {
	if len(r.Attempts) == 0 {
		return 0
	}
	return r.Attempts[len(r.Attempts)-1].Number
}

// format is part of the store's identity. A store of another format is rebuilt.
const format = "1"

// A key is one of these bytes and what its comment lists. Numbers are big-endian, so keys sort by them.
const (
	keyIdentity = 'I'
	keyProgress = 'P' // topic and partition
	keyRow      = 'r' // endpoint, offset
	keyID       = 'i' // endpoint, half the delivery's id; the value is an offset
	keyStatus   = 's' // endpoint, hash of the status, offset
	keyType     = 't' // endpoint, hash of the type, offset
	keyDocument = 'd' // endpoint, hash of the document, offset
	keySkip     = 'k' // hash of partner and event, the event's source
	keyLetter   = 'l' // time, the letter's source
)

func endpointKey(kind byte, endpoint ids.Endpoint) []byte {
	return append(append(make([]byte, 0, 33), kind), endpoint[:]...)
}

func withNumber(prefix []byte, number int64) []byte {
	return binary.BigEndian.AppendUint64(slices.Clip(prefix), uint64(number))
}

func lastNumber(key []byte) int64 { return int64(binary.BigEndian.Uint64(key[len(key)-8:])) }

func rowKey(endpoint ids.Endpoint, offset int64) []byte {
	return binary.BigEndian.AppendUint64(endpointKey(keyRow, endpoint), uint64(offset))
}

func idKey(endpoint ids.Endpoint, id ids.Delivery) []byte {
	return append(endpointKey(keyID, endpoint), id[:8]...)
}

// indexPrefix uses a hash, so a query checks each row that it finds.
func indexPrefix(kind byte, endpoint ids.Endpoint, value string) []byte {
	return binary.BigEndian.AppendUint64(endpointKey(kind, endpoint), xxhash.Sum64String(value))
}

func (r *Row) indexKey(kind byte, value string) []byte {
	return binary.BigEndian.AppendUint64(indexPrefix(kind, r.Endpoint, value), uint64(r.Offset))
}

// fixedKeys are the row's entries in the indexes, but for the status, which changes.
func (r *Row) fixedKeys() [][]byte {
	if r.DocumentID == "" {
		return [][]byte{r.indexKey(keyType, r.Type)}
	}
	return [][]byte{r.indexKey(keyType, r.Type), r.indexKey(keyDocument, r.DocumentID)}
}

// after returns the least key beyond all that start with prefix.
func after(prefix []byte) []byte {
	end := slices.Clone(prefix)
	for end[len(end)-1]++; end[len(end)-1] == 0; end[len(end)-1]++ {
		end = end[:len(end)-1]
	}
	return end
}
