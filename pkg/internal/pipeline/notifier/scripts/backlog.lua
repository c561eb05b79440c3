-- KEYS[2] is the schedule, and KEYS[3] the names of one partner's queues. Nothing takes a name out when its queue ends,
-- since an earlier release may be the one that ends it. Names are checked against the schedule when room is needed.
local schedule, backlog = KEYS[2], KEYS[3]
local sampleSize, sampledInVain = 40, false

local function hasRoom(most)
  while redis.call('SCARD', backlog) >= most do
    if sampledInVain then return false end
    sampledInVain = true
    for _, queue in ipairs(redis.call('SRANDMEMBER', backlog, sampleSize)) do
      if not redis.call('ZSCORE', schedule, queue) then
        redis.call('SREM', backlog, queue)
        sampledInVain = false
      end
    end
  end
  return true
end

-- Puts a queue on the schedule, unless the partner has the most queues already. One that is there keeps its time.
local function open(queue, most)
  if not redis.call('ZSCORE', schedule, queue) and not hasRoom(most) then return false end
  redis.call('SADD', backlog, queue)
  redis.call('PEXPIRE', backlog, ARGV[1])
  redis.call('ZADD', schedule, 'NX', after(0), queue)
  return true
end

local function count(tally, first, reason, times)
  redis.call('HSETNX', tally, 'first', first)
  redis.call('HINCRBY', tally, 'reason:' .. reason, times)
end

