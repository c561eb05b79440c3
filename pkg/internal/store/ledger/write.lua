-- Applies one write, only for the owner and only directly after its predecessor.
-- After the eight fixed arguments come the fields and values to set, then the fields to remove.
local ledger, format, token, generation, sequence = KEYS[1], ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local replace, release, position, last_set = ARGV[5] == '1', ARGV[6] == '1', ARGV[7], 8 + tonumber(ARGV[8])

local stored = redis.call('HMGET', ledger, 'token', 'generation', 'sequence', 'unsafe_until')
if stored[1] == token then
  if tonumber(sequence) <= tonumber(stored[3]) then return 'applied' end
  if tonumber(sequence) > tonumber(stored[3]) + 1 and not replace then return 'gap' end
elseif tonumber(stored[2] or '0') >= tonumber(generation) then
  return 'fenced'
elseif not replace then
  -- Redis has lost the claim itself.
  return 'gap'
end

local active_at = '0'
if not release then
  local time = redis.call('TIME')
  active_at = string.format('%.0f', time[1] * 1000 + math.ceil(time[2] / 1000))
end
-- A full Redis refuses a script only at its first write, and never at a removal.
-- Starting with one keeps the script whole, and lets a backlog drain.
if replace then
  redis.call('UNLINK', ledger)
  redis.call('HSET', ledger, 'format', format, 'token', token, 'generation', generation, 'unsafe_until', stored[4] or '0')
else
  redis.call('HDEL', ledger, 'active_at')
end
redis.call('HSET', ledger, 'sequence', sequence, 'position', position, 'active_at', active_at)

-- Lua's stack limits how many arguments one call can take.
for first = 9, last_set, 1000 do
  redis.call('HSET', ledger, unpack(ARGV, first, math.min(first + 999, last_set)))
end
for first = last_set + 1, #ARGV, 1000 do
  redis.call('HDEL', ledger, unpack(ARGV, first, math.min(first + 999, #ARGV)))
end
return 'applied'
