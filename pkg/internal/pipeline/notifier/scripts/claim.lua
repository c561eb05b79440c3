-- Leases a queue that is due, and returns its first notice and its deferrals. The token lets a repeat recognise itself.
local schedule, waiting, claim, notices, tally = unpack(KEYS)
local queue, token, lease = ARGV[1], ARGV[2], tonumber(ARGV[3])

-- A digest is fixed before its first try, so every try says the same, and later dead letters start the next one.
local function closeTally()
  local entries, first, reasons = redis.call('HGETALL', tally), nil, {}
  for index = 1, #entries, 2 do
    if entries[index] == 'first' then
      first = entries[index + 1]
    else
      reasons[string.sub(entries[index], #'reason:' + 1)] = tonumber(entries[index + 1])
    end
  end
  if not first then return false end
  redis.call('RPUSH', notices, '{"incident":' .. first .. ',"reasons":' .. cjson.encode(reasons) .. '}')
  redis.call('INCR', waiting)
  redis.call('DEL', tally)
  return true
end

if redis.call('HGET', claim, 'token') ~= token then
  local due = redis.call('ZSCORE', schedule, queue)
  if not due or tonumber(due) > now then return false end
  if redis.call('EXISTS', notices) == 0 and not closeTally() then
    redis.call('ZREM', schedule, queue)
    redis.call('DEL', claim)
    return false
  end
  redis.call('HSET', claim, 'token', token)
  redis.call('ZADD', schedule, after(lease), queue)
end
return {redis.call('LINDEX', notices, 0), tonumber(redis.call('HGET', claim, 'deferrals') or '0')}
