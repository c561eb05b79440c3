package bench

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
)

// cleanUp has a context of its own, because it must run after an interrupt too.
func (i *installation) cleanUp() error {
	ctx, cancel := context.WithTimeout(context.Background(), setupTimeout)
	defer cancel()
	admin, err := i.cluster.Admin()
	if err != nil {
		return err
	}
	defer admin.Close()
	foreign := func(name string) bool { return !strings.HasPrefix(name, i.settings.Prefix.Topic("")) }
	groups, errGroups := admin.ListGroups(ctx)
	topics, errTopics := admin.ListTopics(ctx)
	if err := errors.Join(errGroups, errTopics); err != nil {
		return err
	}
	ours := slices.DeleteFunc(topics.Names(), foreign)
	if len(ours) == 0 {
		return nil
	}
	deletedGroups, errGroups := admin.DeleteGroups(ctx, slices.DeleteFunc(groups.Groups(), foreign)...)
	deletedTopics, errTopics := admin.DeleteTopics(ctx, ours...)
	return errors.Join(errGroups, deletedGroups.Error(), errTopics, deletedTopics.Error(), i.deleteKeys(ctx))
}

func (i *installation) deleteKeys(ctx context.Context) error {
	masters, err := redisops.Masters(ctx, i.redis)
	for _, master := range masters {
		// Gathering first keeps the scan's cursor valid on servers that count by position.
		scan := master.Scan(ctx, 0, i.settings.Prefix.KeyPattern(), 10_000).Iterator()
		for keys := range slices.Chunk(slices.Collect(scan.Vals(ctx)), 1000) {
			// One command for each key, since a cluster refuses a command across slots.
			_, failure := i.redis.Pipelined(ctx, func(pipeline redis.Pipeliner) error {
				for _, key := range keys {
					pipeline.Unlink(ctx, key)
				}
				return nil
			})
			if failure != nil {
				return failure
			}
		}
		err = errors.Join(err, scan.Err())
	}
	return err
}
