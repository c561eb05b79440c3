// Package script runs several calls of a Redis script in one round trip.
package script

import (
	"context"

	"github.com/redis/go-redis/v9"
)

// Call is the input of one run. Its keys must share a slot.
type Call struct {
	Keys      []string
	Arguments []any
}

// RunAll returns a reply for each call. The script must be safe to repeat: a server that
// does not know it, as after a restart, gets all the calls again with the source.
func RunAll(ctx context.Context, client redis.UniversalClient, script *redis.Script, calls []Call) ([]*redis.Cmd, error) {
	replies := make([]*redis.Cmd, len(calls))
	run := func(evaluate func(context.Context, redis.Scripter, []string, ...any) *redis.Cmd) error {
		_, err := client.Pipelined(ctx, func(pipeline redis.Pipeliner) error {
			for index, call := range calls {
				replies[index] = evaluate(ctx, pipeline, call.Keys, call.Arguments...)
			}
			return nil
		})
		return err
	}
	err := run(script.EvalSha)
	if redis.HasErrorPrefix(err, "NOSCRIPT") {
		err = run(script.Eval)
	}
	return replies, err
}
