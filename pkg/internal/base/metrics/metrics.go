// Package metrics defines every metric that Waybill exports. The number of series is bounded: the only
// label that takes an id is that of waybill_partner_at_limit, which has at most limit.MaxTracked series at a time.
package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/waybill-hq/waybill/pkg/internal/base/version"
)

// Results of fan-out, beside the reasons for a skip.
const (
	EventAccepted = "accepted"
	EventInvalid  = "invalid"
	EventIgnored  = "ignored"
	EventUnmapped = "unmapped"
)

// Metrics belongs to one service.
type Metrics struct {
	Registry *prometheus.Registry

	Events          *prometheus.CounterVec
	FilterFailures  prometheus.Counter
	KeyMismatches   prometheus.Counter
	MissingInputs   prometheus.Gauge
	AwaitingSchemas prometheus.Gauge

	MissingAttributes prometheus.Counter

	Outcomes          *prometheus.CounterVec
	AttemptSeconds    prometheus.Histogram
	Repeats           prometheus.Counter
	PayloadFetches    prometheus.Counter
	Partitions        prometheus.Gauge
	Pending           prometheus.Gauge
	OldestPending     prometheus.Gauge
	InFlight          prometheus.Gauge
	BreakersOpen      prometheus.Gauge
	StrandedEndpoints prometheus.Gauge
	StalledEndpoints  prometheus.Gauge

	HistoryLag    prometheus.Gauge
	Relayed       prometheus.Counter
	Notifications *prometheus.CounterVec

	LostRecords  prometheus.Counter
	RoleFailures *prometheus.CounterVec

	survey surveyCollector
}

// New returns metrics in a registry of their own.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	factory := promauto.With(registry)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Name: "waybill_" + name, Help: help}, labels)
	}
	counter := func(name, help string) prometheus.Counter { return counters(name, help).WithLabelValues() }
	gauge := func(name, help string) prometheus.Gauge {
		return factory.NewGauge(prometheus.GaugeOpts{Name: "waybill_" + name, Help: help})
	}
	factory.NewGauge(prometheus.GaugeOpts{
		Name: "waybill_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version.Number},
	}).Set(1)
	m := &Metrics{
		Registry: registry,

		Events:          counters("events_total", "Events that fan-out read: accepted, duplicate, unrouted, invalid or ignored.", "result"),
		FilterFailures:  counter("filter_failures_total", "Events delivered because an endpoint's filter failed on them."),
		KeyMismatches:   counter("key_mismatches_total", "Events whose Kafka key is not the one that their partner's key_by asks for."),
		AwaitingSchemas: gauge("partitions_awaiting_schema", "Input partitions that wait because the Schema Registry does not answer."),
		MissingInputs:   gauge("inputs_missing", "Further input topics that do not exist or may not be read."),

		MissingAttributes: counter("missing_attributes_total", "Deliveries whose body has 0 in place of an attribute that the event lacks."),

		Outcomes: counters("outcomes_total", "Attempts, and deliveries that ended without one, by result.", "result"),
		AttemptSeconds: factory.NewHistogram(prometheus.HistogramOpts{
			Name: "waybill_attempt_seconds", Help: "How long attempts took.", Buckets: prometheus.ExponentialBuckets(0.001, 3, 11),
		}),
		Repeats:           counter("repeats_dropped_total", "Deliveries that fan-out wrote twice and the sender dropped."),
		PayloadFetches:    counter("payload_fetches_total", "Reads from Kafka for payloads that were not in memory."),
		Partitions:        gauge("sender_partitions", "Partitions of the deliveries topic that this process owns."),
		Pending:           gauge("deliveries_pending", "Deliveries read and not finished."),
		OldestPending:     gauge("oldest_pending_timestamp_seconds", "When fan-out made the oldest of them, in Unix time, or 0 without any."),
		InFlight:          gauge("deliveries_in_flight", "Deliveries being sent."),
		BreakersOpen:      gauge("breakers_open", "Endpoints that are down and get only probes."),
		StrandedEndpoints: gauge("endpoints_stranded", "Endpoints whose deliveries wait because they are unknown or unreadable."),
		StalledEndpoints:  gauge("endpoints_stalled", "Endpoints whose deliveries wait for a fault on this side: Kafka, the egress proxy or file descriptors."),

		HistoryLag:    gauge("history_lag_records", "Records in Kafka that this process's history has not read yet."),
		Relayed:       counter("retries_relayed_total", "Retry records moved on from a delay topic."),
		Notifications: counters("notifications_total", "Tries to send an alert, by channel and result.", "channel", "result"),

		LostRecords:  counter("records_lost_total", "Records that Kafka removed while they were still needed."),
		RoleFailures: counters("role_failures_total", "Times that a role failed and was started again.", "role"),
	}
	registry.MustRegister(&m.survey)
	// A series that starts at zero lets a rule see its first increase.
	for _, result := range []string{EventAccepted, "duplicate", "unrouted", EventInvalid, EventIgnored, EventUnmapped} {
		m.Events.WithLabelValues(result)
	}
	for _, result := range []string{"succeeded", "retrying", "held", "cancelled", "rejected", "exhausted", "expired"} {
		m.Outcomes.WithLabelValues(result)
	}
	return m
}

// ShowReadiness adds the gauge that agrees with /readyz.
func (m *Metrics) ShowReadiness(ready func() bool) {
	promauto.With(m.Registry).NewGaugeFunc(prometheus.GaugeOpts{Name: "waybill_ready", Help: "Whether /readyz answers 200."},
		func() float64 { return oneIf(ready()) })
}
