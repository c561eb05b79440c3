package sender

import (
	"context"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
)

// questions carries what workers have to ask or tell the loop before their job is over. That is only for payloads that were not in memory.
type questions struct {
	upcoming chan upcomingQuestion
	sized    chan sizedJob
}

type upcomingQuestion struct {
	job *core.Job
	// answer has room for one, so the loop never waits.
	answer chan []core.Upcoming
}

type sizedJob struct {
	job   *core.Job
	bytes int
}

func newQuestions() questions {
	return questions{upcoming: make(chan upcomingQuestion), sized: make(chan sizedJob, queuedJobs)}
}

// neighbours returns the records around a job's that are worth keeping.
func (q questions) neighbours(ctx context.Context, job *core.Job) []payload.Neighbour {
	answer := make(chan []core.Upcoming, 1)
	select {
	case q.upcoming <- upcomingQuestion{job, answer}:
	case <-ctx.Done():
		return nil
	}
	upcoming := <-answer
	neighbours := make([]payload.Neighbour, len(upcoming))
	for index, each := range upcoming {
		neighbours[index] = payload.Neighbour(each)
	}
	return neighbours
}

func (q questions) tellSize(ctx context.Context, job *core.Job, bytes int) {
	select {
	case q.sized <- sizedJob{job, bytes}:
	case <-ctx.Done():
	}
}
