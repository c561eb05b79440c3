-- Returns the first queue on the schedule, and the time until it is due.
local first = redis.call('ZRANGE', KEYS[1], 0, 0, 'WITHSCORES')
if #first == 0 then return {} end
return {first[1], tonumber(first[2]) - now}
