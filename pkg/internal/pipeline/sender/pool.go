package sender

import (
	"context"
	"sync"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

// queuedJobs is the capacity of the pool's channels. It only saves the loop from waiting for a worker to be scheduled.
const queuedJobs = 1024

// workerPool has a goroutine for each job under way. Idle ones are kept for a while, because a new goroutine
// must first grow its stack. Only the loop calls its methods.
type workerPool struct {
	ctx     context.Context
	perform func(context.Context, *task)
	// jobs also carries a nil for each goroutine that is to end.
	jobs       chan *core.Job
	finished   chan *task
	goroutines sync.WaitGroup
	// size is never less than outstanding, so a job never waits for another. busiest is the most outstanding since the last shrink.
	size, outstanding, busiest int
}

// newWorkerPool returns a pool whose goroutines give up their results once ctx has ended.
func newWorkerPool(ctx context.Context, perform func(context.Context, *task)) *workerPool {
	return &workerPool{ctx: ctx, perform: perform, jobs: make(chan *core.Job, queuedJobs), finished: make(chan *task, queuedJobs)}
}

// start has a job performed. Its task comes back through finished, and the caller then calls collected.
func (p *workerPool) start(job *core.Job) {
	p.outstanding++
	p.busiest = max(p.busiest, p.outstanding)
	if p.outstanding > p.size {
		p.size++
		p.goroutines.Go(p.work)
	}
	p.send(job)
}

func (p *workerPool) collected() { p.outstanding-- }

// shrink ends the goroutines that were not needed since its last call.
func (p *workerPool) shrink() {
	for ; p.size > p.busiest; p.size-- {
		p.send(nil)
	}
	p.busiest = p.outstanding
}

// close waits for every goroutine. The pool's context must have ended.
func (p *workerPool) close() {
	close(p.jobs)
	p.goroutines.Wait()
}

func (p *workerPool) send(job *core.Job) {
	select {
	case p.jobs <- job:
	case <-p.ctx.Done():
	}
}

func (p *workerPool) work() {
	for job := range p.jobs {
		if job == nil {
			return
		}
		current := &task{job: job}
		p.perform(p.ctx, current)
		select {
		case p.finished <- current:
		case <-p.ctx.Done():
			return
		}
	}
}
