-- Counts dead letters of one endpoint and reason for several queues. The marks make a repeat do nothing.
-- KEYS: marks, schedule, and each queue's tally.
-- ARGV: the marks' two limits, the reason, the first dead letter, each queue's name, and the marks.
local fresh = mark(#KEYS + 3, #ARGV)
if fresh == 0 then return 0 end
for index = 3, #KEYS do
  redis.call('HSETNX', KEYS[index], 'first', ARGV[4])
  redis.call('HINCRBY', KEYS[index], 'reason:' .. ARGV[3], fresh)
  -- A queue stays on the schedule for an interval after each digest. One that is not on it is due at once.
  redis.call('ZADD', KEYS[2], 'NX', after(0), ARGV[index + 2])
end
return fresh
