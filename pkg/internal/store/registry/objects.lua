-- Starts each script that writes objects. KEYS begins with the marker, the objects, and their versions of last change.

-- A version follows the clock, so that one is not used again after Redis has lost a write.
local function versionAfter(former)
  local time = redis.call('TIME')
  return string.format('%.0f', math.max(tonumber(former) + 1, time[1] * 1000 + math.floor(time[2] / 1000)))
end

-- Stores the fields and records from ARGV[first] on. An empty record removes its object.
local function store(first, version)
  for index = first, #ARGV, 2 do
    if ARGV[index + 1] == '' then
      redis.call('HDEL', KEYS[2], ARGV[index])
    else
      redis.call('HSET', KEYS[2], ARGV[index], ARGV[index + 1])
    end
    redis.call('ZADD', KEYS[3], version, ARGV[index])
  end
end
