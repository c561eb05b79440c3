-- Starts each script that uses the line of processes whose updates have lost to another's. The line is a hash
-- from a process's name to its number in line and the time at which it loses its place, in milliseconds.

local function clock()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Returns the first process, or nil, and the number of the last. It removes those that have lost their places.
local function survey(line, now)
  local places, first, lowest, highest = redis.call('HGETALL', line), nil, nil, 0
  for index = 1, #places, 2 do
    local number, ends = string.match(places[index + 1], '^(%d+) (%d+)$')
    number = tonumber(number or '0')
    if tonumber(ends or '0') <= now then
      redis.call('HDEL', line, places[index])
    else
      if not first or number < lowest then first, lowest = places[index], number end
      highest = math.max(highest, number)
    end
  end
  return first, highest
end

-- Puts a process at the end of the line, or renews the place that it has. Returns whether it is first.
local function stand(line, process, life, now)
  local first, highest = survey(line, now)
  local number = string.match(redis.call('HGET', line, process) or '', '^%d+') or string.format('%.0f', highest + 1)
  redis.call('HSET', line, process, number .. ' ' .. string.format('%.0f', now + life))
  return not first or first == process
end
