package stack

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/twmb/franz-go/pkg/kfake"
)

// shared holds the servers that the tests of one package share. Each starts on first use.
var shared struct {
	sync.Mutex
	kafka, redis string
	stops        []func()
	prefixes     atomic.Int64
}

// Main runs a package's tests and then stops the servers they used. Call it from TestMain.
func Main(m *testing.M) {
	m.Run()
	for _, stop := range shared.stops {
		stop()
	}
}

// Prefix returns an installation prefix that no other test of the package has.
func Prefix() string { return fmt.Sprintf("test%d", shared.prefixes.Add(1)) }

// KafkaAddress returns the package's broker: Apache Kafka under the build tag "full", else kfake.
func KafkaAddress(t testing.TB) string {
	return sharedAddress(t, &shared.kafka, NewKafka, func() (string, func(), error) {
		cluster, err := kfake.NewCluster(kfake.NumBrokers(1))
		if err != nil {
			return "", nil, err
		}
		return cluster.ListenAddrs()[0], cluster.Close, nil
	})
}

// RedisAddress returns the package's Redis: a real one under the build tag "full", else miniredis.
func RedisAddress(t testing.TB) string {
	return sharedAddress(t, &shared.redis, NewRedis, func() (string, func(), error) {
		server, err := miniredis.Run()
		if err != nil {
			return "", nil, err
		}
		// No key of miniredis expires unless it is told that time has passed. A crashed process's lease would last for good.
		ctx, cancel := context.WithCancel(context.Background())
		var clock sync.WaitGroup
		clock.Go(func() {
			for {
				select {
				case <-ctx.Done():
					return
				case <-time.After(100 * time.Millisecond):
					// It runs a tenth slow, so that no key with a second or more to live goes early.
					server.FastForward(90 * time.Millisecond)
				}
			}
		})
		return server.Addr(), func() {
			cancel()
			clock.Wait()
			server.Close()
		}, nil
	})
}

// Redis returns a client of RedisAddress that closes with the test.
func Redis(t testing.TB) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: RedisAddress(t)})
	t.Cleanup(func() { client.Close() })
	return client
}

// Own starts a real server for one test, which may kill and restart it.
func Own(t testing.TB, create func(directory string, port int) (*Server, error)) *Server {
	t.Helper()
	server, stop, err := startReal(create)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(stop)
	return server
}

func sharedAddress(t testing.TB, address *string, create func(string, int) (*Server, error),
	startEmbedded func() (string, func(), error),
) string {
	t.Helper()
	shared.Lock()
	defer shared.Unlock()
	if *address != "" {
		return *address
	}
	var stop func()
	var err error
	if Real {
		var server *Server
		if server, stop, err = startReal(create); err == nil {
			*address = server.Address
		}
	} else {
		*address, stop, err = startEmbedded()
	}
	if err != nil {
		t.Fatal(err)
	}
	shared.stops = append(shared.stops, stop)
	return *address
}

func startReal(create func(string, int) (*Server, error)) (*Server, func(), error) {
	port, err := FreePort()
	if err != nil {
		return nil, nil, err
	}
	directory, err := os.MkdirTemp("", "waybill-test-")
	if err != nil {
		return nil, nil, err
	}
	server, err := create(filepath.Join(directory, "server"), port)
	if err == nil {
		// A test's broker does not live long enough to gain from the JVM's optimising compiler.
		server.Environment = []string{"JDK_JAVA_OPTIONS=-XX:TieredStopAtLevel=1"}
		err = server.Start()
	}
	if err != nil {
		return nil, nil, err
	}
	return server, func() {
		server.Kill()
		os.RemoveAll(directory)
	}, nil
}
