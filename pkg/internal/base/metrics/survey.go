package metrics

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
)

var (
	stageMembers    = describe("stage_members", "Processes in a stage's consumer group.", "stage")
	stageLagRecords = describe("stage_lag_records", "Records that a stage has yet to read. For the relay, only those that are overdue.", "stage")
	stageLagSeconds = describe("stage_lag_seconds", "The age of the first of those records.", "stage")
	topicRecords    = describe("topic_records", "Records that wait on a retry topic, or that the DLQ holds.", "topic")
	redisMemory     = describe("redis_memory_used_ratio", "The part of maxmemory that the fullest Redis master uses, or 0 without a limit.")
	partnerAtLimit  = describe("partner_at_limit", "1 for a partner that a limit has refused or made to wait in the last minute.", "partner", "limit")
	surveyComplete  = describe("survey_complete", "Whether the last survey could read all that it asks of Kafka and Redis.")
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("waybill_"+name, help, labels, nil)
}

// Survey is what Kafka and Redis say of the whole installation. What could not be read is
// left out of the metrics, where a zero or an old value would pass for good news.
type Survey struct {
	Stages []Stage
	// TopicRecords is by the topic's name without the prefix.
	TopicRecords map[string]int64
	RedisMemory  *float64
	// AtLimit has each pair once. The caller bounds it, since each is a series.
	AtLimit  []PartnerAtLimit
	Complete bool
}

// PartnerAtLimit is a partner, and the name of a limit that it has lately reached.
type PartnerAtLimit struct{ PartnerID, Limit string }

// Stage is one consumer group, named without the prefix.
type Stage struct {
	Name       string
	Members    int
	LagRecords int64
	LagSeconds *float64
}

// surveyCollector shows one survey whole, so that a scrape never sees half of two.
type surveyCollector struct{ latest atomic.Pointer[Survey] }

// SetSurvey replaces the last survey.
func (m *Metrics) SetSurvey(survey Survey) { m.survey.latest.Store(&survey) }

func (*surveyCollector) Describe(descriptions chan<- *prometheus.Desc) {
	for _, each := range []*prometheus.Desc{stageMembers, stageLagRecords, stageLagSeconds, topicRecords, redisMemory, partnerAtLimit, surveyComplete} {
		descriptions <- each
	}
}

func (c *surveyCollector) Collect(samples chan<- prometheus.Metric) {
	survey := c.latest.Load()
	if survey == nil {
		return
	}
	gauge := func(description *prometheus.Desc, value float64, labels ...string) {
		samples <- prometheus.MustNewConstMetric(description, prometheus.GaugeValue, value, labels...)
	}
	for _, stage := range survey.Stages {
		gauge(stageMembers, float64(stage.Members), stage.Name)
		gauge(stageLagRecords, float64(stage.LagRecords), stage.Name)
		if stage.LagSeconds != nil {
			gauge(stageLagSeconds, *stage.LagSeconds, stage.Name)
		}
	}
	for topic, records := range survey.TopicRecords {
		gauge(topicRecords, float64(records), topic)
	}
	if survey.RedisMemory != nil {
		gauge(redisMemory, *survey.RedisMemory)
	}
	for _, each := range survey.AtLimit {
		gauge(partnerAtLimit, 1, each.PartnerID, each.Limit)
	}
	gauge(surveyComplete, oneIf(survey.Complete))
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
