-- Makes the caller the owner. Returns its generation, whether any owner ever left
-- without releasing, and the milliseconds until that owner's lease ends.
local ledger, format, token, lease = KEYS[1], ARGV[1], ARGV[2], tonumber(ARGV[3])
local stored = redis.call('HMGET', ledger, 'format', 'token', 'generation', 'active_at', 'unsafe_until')
if stored[1] and stored[1] ~= format then
  return redis.error_reply('ERR the ledger has format ' .. stored[1] .. ', from a newer release; this one reads format ' .. format)
end
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local generation, unsafe_until = tonumber(stored[3] or '0'), tonumber(stored[5] or '0')

-- A claim that was sent twice finds its own token.
if stored[2] ~= token then
  generation = generation + 1
  -- active_at is the time of the last write, and 0 after a release or before a first write.
  local active_at = tonumber(stored[4] or '0')
  if active_at > 0 then
    unsafe_until = math.max(unsafe_until, active_at + lease)
  end
  -- A removal first, as in write.lua: a backlog that fills Redis can drain only if it can be claimed.
  redis.call('HDEL', ledger, 'active_at')
  redis.call('HSET', ledger, 'format', format, 'token', token, 'generation', generation,
    'sequence', '0', 'active_at', '0', 'unsafe_until', string.format('%.0f', unsafe_until))
end
if unsafe_until == 0 then
  return {generation, 0, 0}
end
return {generation, 1, unsafe_until - now}
