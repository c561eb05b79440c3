package budget

import (
	"context"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
)

// A tally is a sum of amounts that each count for a time. It is a hash, from the Unix time of a full hour to the amount that ends then.

var addScript = redis.NewScript(onlyOnce + `
local amount, ends, now = ARGV[1], ARGV[2], tonumber(ARGV[3])
if redis.call('HEXISTS', KEYS[1], ends) == 0 then
  for _, hour in ipairs(redis.call('HKEYS', KEYS[1])) do
    if tonumber(hour) <= now then redis.call('HDEL', KEYS[1], hour) end
  end
end
redis.call('HINCRBY', KEYS[1], ends, amount)
local life = tonumber(ends) - now
if redis.call('TTL', KEYS[1]) < life then redis.call('EXPIRE', KEYS[1], life) end
return 1`)

func (s *Store) add(ctx context.Context, key string, amount int64, now time.Time, life time.Duration) error {
	ends := now.Add(life).Truncate(time.Hour).Add(time.Hour)
	return failure(addScript.Run(ctx, s.Client, []string{key, s.receipt()}, amount, ends.Unix(), now.Unix()).Err())
}

// sum also says how long it is until the total next falls, or 0 if there is nothing.
func (s *Store) sum(ctx context.Context, key string, now time.Time) (total int64, falls time.Duration, _ error) {
	hours, err := s.Client.HGetAll(ctx, key).Result()
	for hour, written := range hours {
		// What is damaged counts as nothing.
		ends, _ := strconv.ParseInt(hour, 10, 64)
		amount, _ := strconv.ParseInt(written, 10, 64)
		left := time.Unix(ends, 0).Sub(now)
		if left <= 0 {
			continue
		}
		total += amount
		if falls == 0 || left < falls {
			falls = left
		}
	}
	return total, falls, failure(err)
}
