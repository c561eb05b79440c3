package stack

import (
	"context"
	"strconv"

	"github.com/redis/go-redis/v9"
)

// NewRedis prepares a Redis server set up as Waybill requires, with its data in directory.
func NewRedis(directory string, port int) (*Server, error) {
	if err := requireProgram("redis-server", "redis-server"); err != nil {
		return nil, err
	}
	if err := prepare(directory, port); err != nil {
		return nil, err
	}
	return &Server{
		Address:   loopback(port),
		directory: directory,
		command: []string{"redis-server", "--bind", "127.0.0.1", "--port", strconv.Itoa(port), "--dir", directory,
			"--appendonly", "yes", "--save", "", "--maxmemory-policy", "noeviction", "--set-proc-title", "no"},
		answers: func(ctx context.Context) error {
			// A plain dial first, because go-redis logs each refused connection.
			if err := dial(port); err != nil {
				return err
			}
			client := redis.NewClient(&redis.Options{Addr: loopback(port)})
			defer client.Close()
			return client.DBSize(ctx).Err()
		},
	}, nil
}
