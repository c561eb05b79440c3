-- Ends a claim. It clears the token, so a repeat does nothing. The next claim removes a queue that has stayed empty.
local schedule, waiting, claim, notices = unpack(KEYS)
local queue, token, finished, deferrals, rest = ARGV[1], ARGV[2], ARGV[3] == '1', ARGV[4], tonumber(ARGV[5])

if redis.call('HGET', claim, 'token') ~= token then return 0 end
redis.call('HSET', claim, 'token', '', 'deferrals', deferrals)
redis.call('ZADD', schedule, after(rest), queue)
if finished then
  redis.call('LPOP', notices)
  if redis.call('DECR', waiting) <= 0 then redis.call('DEL', waiting) end
end
return 1
