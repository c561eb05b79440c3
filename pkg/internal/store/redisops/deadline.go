package redisops

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

// Deadline is a hook that limits each command with all its retries. On a connection that
// swallows packets they add up to minutes, in which a role would keep partitions that it cannot work on.
type Deadline time.Duration

// DialHook implements redis.Hook.
func (Deadline) DialHook(next redis.DialHook) redis.DialHook { return next }

// ProcessHook implements redis.Hook.
func (d Deadline) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, command redis.Cmder) error {
		ctx, cancel := context.WithTimeout(ctx, time.Duration(d))
		defer cancel()
		return next(ctx, command)
	}
}

// ProcessPipelineHook implements redis.Hook.
func (d Deadline) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, commands []redis.Cmder) error {
		ctx, cancel := context.WithTimeout(ctx, time.Duration(d))
		defer cancel()
		return next(ctx, commands)
	}
}
