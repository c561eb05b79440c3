-- ARGV has how long a hit counts, how many to keep, and then each member with its age. Times are in milliseconds.
local most = tonumber(ARGV[2])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

for index = 3, #ARGV, 2 do
  local at = now - tonumber(ARGV[index + 1])
  -- Another process may have seen a later hit.
  if at > tonumber(redis.call('ZSCORE', KEYS[1], ARGV[index]) or '0') then
    redis.call('ZADD', KEYS[1], string.format('%.0f', at), ARGV[index])
  end
end
redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -most - 1)
redis.call('PEXPIRE', KEYS[1], ARGV[1])
return 1
