-- Marks ids, and returns the numbers of those that another record marked within the window.
-- Each id has two keys, a field and an owner. A mark is the owner and four bytes of Unix time.
-- With one more argument after those, nothing is marked.
--
-- A bucket's two keys take turns, a window each. One that has not been written for
-- a window expires whole, so nothing has to look for old fields.
local window = tonumber(ARGV[1])
local now = tonumber(redis.call('TIME')[1])
local turn = math.floor(now / window) % 2
local stamp = string.char(math.floor(now / 16777216) % 256, math.floor(now / 65536) % 256, math.floor(now / 256) % 256, now % 256)

local function live(mark)
  if not mark then return false end
  local a, b, c, d = string.byte(mark, -4, -1)
  return now - (((a * 256 + b) * 256 + c) * 256 + d) <= window
end

local peek, duplicates = ARGV[#KEYS + 2], {}
for id = 1, #KEYS / 2 do
  local current, former = KEYS[2 * id - turn], KEYS[2 * id - 1 + turn]
  local field, owner = ARGV[2 * id], ARGV[2 * id + 1]
  local mark = redis.call('HGET', former, field)
  if peek and not live(mark) then
    mark = redis.call('HGET', current, field)
    mark = live(mark) and mark
  elseif not live(mark) then
    mark = redis.call('HSETNX', current, field, owner .. stamp) == 0 and redis.call('HGET', current, field)
    if mark and not live(mark) then
      redis.call('HSET', current, field, owner .. stamp)
      mark = false
    end
    if not mark then redis.call('EXPIRE', current, ARGV[1]) end
  end
  if mark and string.sub(mark, 1, -5) ~= owner then
    duplicates[#duplicates + 1] = id
  end
end
return duplicates
