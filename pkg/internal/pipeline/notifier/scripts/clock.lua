-- Starts every script. All times are Redis's own, in milliseconds, so processes need not agree on a clock.
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function after(milliseconds) return string.format('%.0f', now + milliseconds) end

