-- Gives marks another owner, and keeps their time. The keys are those of mark.lua.
-- Each id has a field, and then its present owner and its next, of eight bytes each, in one argument.
for index, key in ipairs(KEYS) do
  local id = math.ceil(index / 2)
  local field, owners = ARGV[2 * id], ARGV[2 * id + 1]
  local mark = redis.call('HGET', key, field)
  if mark and string.sub(mark, 1, 8) == string.sub(owners, 1, 8) then
    redis.call('HSET', key, field, string.sub(owners, 9) .. string.sub(mark, 9))
  end
end
return 0
