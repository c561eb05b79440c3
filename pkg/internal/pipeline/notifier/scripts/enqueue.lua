-- Adds one alert to several queues, or where there is no room counts it for that recipient's summary.
-- Returns how many recipients it was counted for, and how many had no room for a summary either. The mark makes a repeat do nothing.
-- KEYS: marks, schedule, backlog, waiting, and for each recipient its notices and its summary's tally.
-- ARGV: the marks' two limits, the mark, the alert's kind and incident, three limits, and for each recipient the names of those two queues.
local kind, incident = ARGV[4], ARGV[5]
local mostNotices, mostQueues, mostWithSummaries = tonumber(ARGV[6]), tonumber(ARGV[7]), tonumber(ARGV[8])

local summarized, dropped = 0, 0
if mark(3, 3) == 0 then return {summarized, dropped} end
for index = 5, #KEYS, 2 do
  if redis.call('LLEN', KEYS[index]) < mostNotices and open(ARGV[index + 4], mostQueues) then
    redis.call('RPUSH', KEYS[index], '{"incident":' .. incident .. '}')
    redis.call('INCR', KEYS[4])
  elseif open(ARGV[index + 5], mostWithSummaries) then
    count(KEYS[index + 1], incident, kind, 1)
    summarized = summarized + 1
  else
    dropped = dropped + 1
  end
end
return {summarized, dropped}
