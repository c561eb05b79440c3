//go:build full

package faults

import (
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/waybill-hq/waybill/test/check"
)

// slowestAnswer keeps some requests in flight at every moment.
const slowestAnswer = 100 * time.Millisecond

func (l *load) receive(writer http.ResponseWriter, request *http.Request) {
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return
	}
	// A body that cannot be read names no event, and the checker reports that.
	var envelope struct{ Data json.RawMessage }
	var data struct{ Event string }
	_ = json.Unmarshal(body, &envelope)
	_ = json.Unmarshal(envelope.Data, &data)
	seen := check.Request{
		Delivery: check.Delivery{Endpoint: request.URL.Path, Event: data.Event}, ID: request.Header.Get("Webhook-Id"), Data: envelope.Data,
	}

	l.mutex.Lock()
	now, status := time.Now(), http.StatusNotFound
	if delivery := l.byDelivery[seen.Delivery]; delivery != nil {
		status, seen.BadSignature = l.answer(delivery, now), l.verifiers[seen.Endpoint].Verify(body, request.Header) != nil
	}
	seen.Accepted = status == http.StatusOK
	l.requests, l.arrivals = append(l.requests, seen), append(l.arrivals, now)
	gate, delay := l.gate, time.After(time.Duration(l.random.Int64N(int64(slowestAnswer))))
	l.mutex.Unlock()

	if gate != nil {
		delay = nil
	}
	select {
	case <-delay:
	case <-gate:
	case <-request.Context().Done():
	}
	writer.WriteHeader(status)
}

// hold makes the receivers take requests but not answer them, until release is called.
func (l *load) hold() (release func()) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.gate = make(chan struct{})
	return func() {
		l.mutex.Lock()
		defer l.mutex.Unlock()
		close(l.gate)
		l.gate = nil
	}
}

// answer fails one request in ten. Like a receiver that dedupes, it accepts whatever it has accepted before.
func (l *load) answer(delivery *owed, now time.Time) int {
	if delivery.begun.IsZero() {
		delivery.begun = now
	}
	delivery.held = delivery.held || l.gate != nil
	switch {
	case !delivery.concluded.IsZero():
		delivery.repeats++
	case l.random.IntN(10) == 0:
		return http.StatusInternalServerError
	default:
		delivery.concluded = now
	}
	if delivery.reject {
		return http.StatusUnprocessableEntity
	}
	return http.StatusOK
}
