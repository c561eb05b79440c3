-- Reads one page of the objects that have changed, in the order of their versions of last change.
-- An object that changes meanwhile moves to the end, so a reader that gets there has all of them as they are then.
local known, restored, score, field = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local most_objects, most_bytes = tonumber(ARGV[5]), tonumber(ARGV[6])
local marker = redis.call('HMGET', KEYS[1], 'version', 'restored', 'format', 'deliveries_topic', 'cluster')
local version = marker[1] or '0'

-- The reader starts afresh after a restore, and when Redis has no record of the version that
-- it last saw: Redis may have lost that write, and taken others since.
local afresh = restored ~= (marker[2] or '') or known ~= version and not redis.call('ZSCORE', KEYS[4], known)
local first
if afresh then
  first, score, field = 0, '0', ''
elseif field == '' then
  first = redis.call('ZCOUNT', KEYS[3], '-inf', score)
elseif tonumber(redis.call('ZSCORE', KEYS[3], field)) == tonumber(score) then
  first = redis.call('ZRANK', KEYS[3], field) + 1
else
  -- The last object of the page before has moved, so those that shared its version are read again.
  first = redis.call('ZCOUNT', KEYS[3], '-inf', '(' .. score)
end

local reply = {version, marker[2] or '', marker[3] or '', marker[4] or '', marker[5] or '', afresh and 'afresh' or '', '', '', ''}
local fields, bytes, count = redis.call('ZRANGE', KEYS[3], first, first + most_objects - 1), 0, 0
while count < #fields and bytes < most_bytes do
  count = count + 1
  field = fields[count]
  -- The record of a removed object is empty.
  local record = redis.call('HGET', KEYS[2], field) or ''
  bytes = bytes + #record
  reply[#reply + 1] = field
  reply[#reply + 1] = record
end
if count > 0 then score = string.format('%.0f', tonumber(redis.call('ZSCORE', KEYS[3], field))) end
reply[7], reply[8], reply[9] = score, field, first + count < redis.call('ZCARD', KEYS[3]) and 'more' or ''
return reply
