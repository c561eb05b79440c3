// Package embedded runs Kafka and Redis inside the process, for `waybill dev`. They keep nothing on disk.
package embedded

import (
	"fmt"
	"net"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/twmb/franz-go/pkg/kfake"
)

// Servers last until Close.
type Servers struct {
	KafkaAddress, RedisAddress string

	kafka         *kfake.Cluster
	redis         *miniredis.Miniredis
	stop, stopped chan struct{}
}

// Start serves Kafka on the listener, and Redis on a free loopback port.
func Start(kafkaListener net.Listener) (*Servers, error) {
	kafka, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.ListenFn(func(string, string) (net.Listener, error) { return kafkaListener, nil }))
	if err != nil {
		return nil, fmt.Errorf("starting the embedded Kafka: %w", err)
	}
	redis, err := miniredis.Run()
	if err != nil {
		kafka.Close()
		return nil, fmt.Errorf("starting the embedded Redis: %w", err)
	}
	servers := &Servers{
		KafkaAddress: kafka.ListenAddrs()[0], RedisAddress: redis.Addr(),
		kafka: kafka, redis: redis, stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	go servers.expireKeys()
	return servers, nil
}

// expireKeys tells miniredis that time has passed, without which no key of it expires.
func (s *Servers) expireKeys() {
	defer close(s.stopped)
	const interval = time.Second
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-s.stop:
			return
		case <-ticker.C:
			s.redis.FastForward(interval)
		}
	}
}

// Close stops both servers.
func (s *Servers) Close() {
	close(s.stop)
	<-s.stopped
	s.kafka.Close()
	s.redis.Close()
}
