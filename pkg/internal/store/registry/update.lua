-- Makes one update, and returns a verdict. Follows objects.lua and line.lua. Times are in milliseconds.
local receipt, audit, versions, line, allowance = KEYS[4], KEYS[5], KEYS[6], KEYS[7], KEYS[8]
local expected, entry, process, try = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local place_life, cost, period = tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7])
local most_entries, most_versions = ARGV[8], tonumber(ARGV[9])

-- The receipt lets a script that go-redis sent twice recognise itself. A process makes one update at a time, so it needs one.
if redis.call('GET', receipt) == try then return {'applied', '0'} end
local now = clock()

-- The allowance is a token bucket, stored as the time at which it is full again. Each update moves that on by its cost.
local full_at = math.max(now, tonumber(redis.call('GET', allowance) or '0')) + cost
if cost > 0 and full_at - now > period then return {'refused', string.format('%.0f', full_at - now - period)} end

local current, first = redis.call('HGET', KEYS[1], 'version'), survey(line, now)
if current ~= expected or first and first ~= process then
  stand(line, process, place_life, now)
  return {'overtaken', '0'}
end

local version = versionAfter(current)
redis.call('SET', receipt, try, 'EX', 120)
redis.call('HDEL', line, process)
if cost > 0 then redis.call('SET', allowance, string.format('%.0f', full_at), 'PX', string.format('%.0f', full_at - now)) end
redis.call('XADD', audit, 'MAXLEN', '~', most_entries, '*', 'entry', entry)
store(10, version)
redis.call('ZADD', versions, current, current, version, version)
redis.call('ZREMRANGEBYRANK', versions, 0, -most_versions - 1)
redis.call('HSET', KEYS[1], 'version', version)
return {'applied', '0'}
