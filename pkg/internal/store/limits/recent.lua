-- ARGV has how long a hit counts, and how many to read. The reply has each member with its age. Times are in milliseconds.
local lasts, most = tonumber(ARGV[1]), tonumber(ARGV[2])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local hits, reply = redis.call('ZREVRANGE', KEYS[1], 0, most - 1, 'WITHSCORES'), {}
for index = 1, #hits, 2 do
  local age = math.max(0, now - tonumber(hits[index + 1]))
  if age < lasts then
    reply[#reply + 1] = hits[index]
    reply[#reply + 1] = string.format('%.0f', age)
  end
end
return reply
