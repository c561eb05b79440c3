-- Adds one notice to several queues. The mark makes a repeat do nothing.
-- KEYS: marks, schedule, waiting, and each queue's notices.
-- ARGV: the marks' two limits, the mark, the notice, and each queue's name.
if mark(3, 3) == 0 then return 0 end
for index = 4, #KEYS do
  redis.call('RPUSH', KEYS[index], ARGV[4])
  redis.call('ZADD', KEYS[2], 'NX', after(0), ARGV[index + 1])
end
return redis.call('INCRBY', KEYS[3], #KEYS - 3)
