package service

import (
	"context"
	"errors"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
	"github.com/waybill-hq/waybill/pkg/internal/store/status"
)

const (
	surveyInterval = 15 * time.Second
	// surveyTries come in quick succession before a failure is logged. A new Kafka cluster fails the first while it makes its topic of offsets.
	surveyTries = 3
)

// keepSurveying runs in every process, because a stage that has lost all its processes cannot report its own lag.
func (s *service) keepSurveying(ctx context.Context) {
	for failures := 0; ; {
		survey, err := s.survey(ctx)
		if ctx.Err() != nil {
			return
		}
		s.metrics.SetSurvey(survey)
		pause := surveyInterval
		failures++
		switch {
		case err == nil:
			failures = 0
		case failures < surveyTries:
			pause = checkInterval
		case failures == surveyTries:
			s.logger.Warn("the metrics of lag and memory are incomplete", zap.Error(err))
		}
		if !wait.For(ctx, pause) {
			return
		}
	}
}

func (s *service) survey(ctx context.Context) (metrics.Survey, error) {
	survey := metrics.Survey{TopicRecords: map[string]int64{}}
	short := func(name string) string { return strings.TrimPrefix(name, string(s.settings.Prefix)+".") }
	snapshot, errKafka := status.Source{Cluster: s.cluster}.ReadKafka(ctx)
	if errKafka == nil {
		for _, stage := range snapshot.Stages {
			survey.Stages = append(survey.Stages, metrics.Stage{
				Name: short(stage.Group), Members: len(stage.Members), LagRecords: stage.LagRecords, LagSeconds: stage.LagSeconds,
			})
		}
		for _, depth := range append(snapshot.RetryTopics, snapshot.DeadLetters) {
			survey.TopicRecords[short(depth.Topic)] = depth.Records
		}
	}
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	share, errRedis := redisops.MemoryShare(ctx, s.redis)
	if errRedis == nil {
		survey.RedisMemory = &share
	}
	hits, errLimits := s.sharedLimits().Recent(ctx)
	for _, hit := range hits {
		survey.AtLimit = append(survey.AtLimit, metrics.PartnerAtLimit{PartnerID: hit.PartnerID, Limit: string(hit.Limit)})
	}
	err := errors.Join(errKafka, errRedis, errLimits)
	survey.Complete = err == nil
	return survey, err
}
