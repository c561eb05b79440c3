package status

import (
	"context"
	"time"
)

// ReadKafka is Read without the pass over the ledgers, so its cost does not grow with the backlog.
func (s Source) ReadKafka(ctx context.Context) (Snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	snapshot := Snapshot{At: time.Now().UTC()}
	_, err := s.readKafka(ctx, &snapshot)
	return snapshot, err
}
