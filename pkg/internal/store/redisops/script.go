package redisops

import (
	"context"

	"github.com/redis/go-redis/v9"
)

// ScriptCall is the input of one run. Its keys must share a slot.
type ScriptCall struct {
	Keys      []string
	Arguments []any
}

// RunScripts makes the calls in one round trip, and returns a reply for each.
// The script must be safe to repeat: a server that does not know it, as after a restart,
// gets all the calls again with the source.
func RunScripts(ctx context.Context, client redis.UniversalClient, script *redis.Script, calls []ScriptCall) ([]*redis.Cmd, error) {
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
