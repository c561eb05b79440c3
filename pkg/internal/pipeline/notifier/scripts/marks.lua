-- Marks the alerts ARGV[first] to ARGV[last] in KEYS[1], and returns how many are new.
-- ARGV[1] is a mark's lifetime, and ARGV[2] the most marks to keep.
local function mark(first, last)
  local stamp, members = after(0), {}
  for index = first, last do
    members[#members + 1] = stamp
    members[#members + 1] = ARGV[index]
  end
  local fresh = redis.call('ZADD', KEYS[1], 'NX', unpack(members))
  local excess = redis.call('ZCARD', KEYS[1]) - tonumber(ARGV[2])
  if excess > 0 then redis.call('ZREMRANGEBYRANK', KEYS[1], 0, excess - 1) end
  redis.call('PEXPIRE', KEYS[1], ARGV[1])
  return fresh
end

