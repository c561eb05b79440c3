package replay

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// ownersLife is how long it can take to notice that a job in the list has expired.
const ownersLife = time.Minute

// owners remembers whose each running job is. Otherwise every look at the list would read every partner's jobs.
type owners struct {
	mutex sync.Mutex
	// byJob is replaced, and never changed.
	byJob map[string]string
	since time.Time
}

func (o *owners) load() map[string]string {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if time.Since(o.since) > ownersLife {
		o.byJob, o.since = nil, time.Now()
	}
	return o.byJob
}

func (o *owners) store(byJob map[string]string) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.byJob = byJob
}

// running returns the ids of the running replays, by Job.PartnerID. It takes off the list those that have expired.
func (s *Service) running(ctx context.Context) (map[string][]string, error) {
	members, err := s.redis.SMembers(ctx, s.key("running")).Result()
	if err != nil {
		return nil, fmt.Errorf("reading replays from Redis: %w", err)
	}
	known, byJob, byPartner := s.owners.load(), map[string]string{}, map[string][]string{}
	for _, id := range members {
		partnerID, found := known[id]
		if !found {
			job, err := s.Job(ctx, id)
			if job == nil && err == nil {
				err = s.redis.SRem(ctx, s.key("running"), id).Err()
			}
			if err != nil {
				return nil, fmt.Errorf("replay %s: %w", id, err)
			}
			if job == nil {
				continue
			}
			partnerID = job.PartnerID
		}
		byJob[id], byPartner[partnerID] = partnerID, append(byPartner[partnerID], id)
	}
	s.owners.store(byJob)
	return byPartner, nil
}
