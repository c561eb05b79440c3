package bench

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/redis/go-redis/v9"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
)

const sampleInterval = 250 * time.Millisecond

// usage is that of this whole process, so the publisher's and the receiver's count too.
type usage struct{ cpuSeconds, residentBytes float64 }

var processMetrics = sync.OnceValue(func() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return registry
})

func readUsage() (used usage, _ error) {
	families, err := processMetrics().Gather()
	for _, family := range families {
		switch family.GetName() {
		case "process_cpu_seconds_total":
			used.cpuSeconds = family.GetMetric()[0].GetCounter().GetValue()
		case "process_resident_memory_bytes":
			used.residentBytes = family.GetMetric()[0].GetGauge().GetValue()
		}
	}
	return used, err
}

// measureUsage returns the CPU time that work took, and the most memory meanwhile. That is 0 where the system does not tell.
func measureUsage(ctx context.Context, work func() error) (usage, error) {
	before, errBefore := readUsage()
	sampling, stop := context.WithCancel(ctx)
	var sampler sync.WaitGroup
	var peak float64
	sampler.Go(func() {
		for wait.For(sampling, sampleInterval) {
			sample, _ := readUsage() // The first and the last reading report a failure.
			peak = max(peak, sample.residentBytes)
		}
	})
	err := work()
	stop()
	sampler.Wait()
	after, errAfter := readUsage()
	return usage{after.cpuSeconds - before.cpuSeconds, max(peak, after.residentBytes)}, errors.Join(err, errBefore, errAfter)
}

// redisBytes is what all masters use, for other installations too.
func (i *installation) redisBytes(ctx context.Context) (total float64, _ error) {
	masters, err := redisops.Masters(ctx, i.redis)
	if err != nil {
		return 0, err
	}
	for _, master := range masters {
		command := redis.NewInfoCmd(ctx, "info", "memory")
		err := master.Process(ctx, command)
		used, errNumber := strconv.ParseFloat(command.Item("Memory", "used_memory"), 64)
		if err != nil || errNumber != nil {
			return 0, errors.Join(errors.New("this Redis does not tell its used_memory in INFO"), err)
		}
		total += used
	}
	return total, nil
}

// noteDisk reports what one replica of each busy topic holds. Kafka tells only those who may describe the cluster.
func (r *run) noteDisk(ctx context.Context, installed *installation, events float64) error {
	admin, err := installed.cluster.Admin()
	if err != nil {
		return err
	}
	defer admin.Close()
	for _, name := range []string{names.Events, names.Deliveries, names.Outcomes} {
		topic := installed.settings.Prefix.Topic(name)
		topics, err := admin.ListTopics(ctx, topic)
		if err = errors.Join(err, topics.Error()); err != nil {
			return err
		}
		brokers, err := admin.DescribeAllLogDirs(ctx, topics.TopicsSet())
		if err != nil {
			r.logger.Warn("Kafka does not tell the size of its topics", zap.Error(err))
			return nil
		}
		var bytes int64
		for _, directories := range brokers {
			bytes += directories.Size()
		}
		replicas := topics[topic].Partitions.NumReplicas()
		r.note("Kafka's disk for a record of "+name, float64(bytes)/float64(replicas)/events, "bytes")
	}
	return nil
}
