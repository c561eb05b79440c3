-- Takes a proposal for the offsets that are not decided yet, and returns the runs that reach into its offsets.
-- KEYS[1] has, for each source, the last offset that is decided. KEYS[2] has one source's runs, as "stream:first" with the score last.
local source, first, last, after, logEnd = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local maxRuns, life, firstRun = tonumber(ARGV[6]), ARGV[7], 8

local function whole(number) return string.format('%.0f', number) end

local stored = tonumber(redis.call('HGET', KEYS[1], source) or -2)
local decided = stored
if decided < first - 1 then decided = math.max(decided, logEnd - 1) end

for index = firstRun, #ARGV, 3 do
  local from, to, stream = math.max(tonumber(ARGV[index]), decided + 1), tonumber(ARGV[index + 1]), ARGV[index + 2] .. ':'
  if from <= to then
    local member = stream .. whole(from)
    -- A run goes on from the previous proposal only if nothing between the two was decided, or has been forgotten.
    if from == first and stored == after then
      local previous = redis.call('ZRANGEBYSCORE', KEYS[2], whole(after), whole(after))[1]
      if previous and string.sub(previous, 1, #stream) == stream then member = previous end
    end
    redis.call('ZADD', KEYS[2], whole(to), member)
  end
end
redis.call('HSET', KEYS[1], source, whole(math.max(decided, last)))
if #ARGV >= firstRun then
  redis.call('ZREMRANGEBYRANK', KEYS[2], 0, -maxRuns - 1)
  redis.call('EXPIRE', KEYS[2], life)
elseif stored < first then
  return {}
end

local runs = redis.call('ZRANGEBYSCORE', KEYS[2], whole(first), '(' .. whole(last), 'WITHSCORES')
for _, part in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], whole(last), '+inf', 'WITHSCORES', 'LIMIT', 0, 1)) do
  runs[#runs + 1] = part
end
return runs
