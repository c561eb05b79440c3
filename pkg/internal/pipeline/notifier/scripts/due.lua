-- Returns a page of the queues that have come due since ARGV[1], of about ARGV[2].
-- Before it come the time at which the next page starts, and how long it is until that page has anything, or -1.
local schedule, from, size = KEYS[1], ARGV[1], tonumber(ARGV[2])

local last = redis.call('ZRANGEBYSCORE', schedule, from, after(0), 'WITHSCORES', 'LIMIT', size - 1, 1)
if #last > 0 and tonumber(last[2]) < now then
  return {tonumber(last[2]) + 1, 0, redis.call('ZRANGEBYSCORE', schedule, from, last[2])}
end
-- More can come due in this very millisecond, so the next page includes it again.
local later = redis.call('ZRANGEBYSCORE', schedule, after(1), '+inf', 'WITHSCORES', 'LIMIT', 0, 1)
return {now, #later > 0 and tonumber(later[2]) - now or -1, redis.call('ZRANGEBYSCORE', schedule, from, after(0))}
