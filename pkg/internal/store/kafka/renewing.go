package kafka

import (
	"context"

	"github.com/twmb/franz-go/pkg/kgo"
)

// RenewingProducer connects on first use, and again after a write has failed. One goroutine uses it at a time.
type RenewingProducer struct {
	Cluster Cluster
	current *Producer
}

// Write is that of a Producer, but may be called again after an error. kgo keeps state in a record, so each try needs its own.
func (p *RenewingProducer) Write(ctx context.Context, records []*kgo.Record) (err error) {
	if len(records) == 0 {
		return nil
	}
	if p.current == nil {
		if p.current, err = p.Cluster.Producer(); err != nil {
			return err
		}
	}
	if err = p.current.Write(ctx, records); err != nil {
		p.Close()
	}
	return err
}

// Close ends its connections, if it has any.
func (p *RenewingProducer) Close() {
	if p.current != nil {
		p.current.Close()
		p.current = nil
	}
}
