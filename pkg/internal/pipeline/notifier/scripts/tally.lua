-- Counts dead letters of one endpoint and reason for several queues, or where there is no room for the partner's summary.
-- Returns how many went to a summary. The marks make a repeat do nothing.
-- KEYS: marks, schedule, backlog, and for each recipient the tallies of the endpoint and of the summary.
-- ARGV: the marks' two limits, the reason, the first dead letter, the most queues, for each recipient the names of those two queues, and the marks.
local reason, first, mostQueues = ARGV[3], ARGV[4], tonumber(ARGV[5])

local fresh, summarized = mark(#KEYS + 3, #ARGV), 0
if fresh == 0 then return 0 end
for index = 4, #KEYS, 2 do
  -- A queue stays on the schedule for an interval after each digest. One that is not on it is due at once.
  if open(ARGV[index + 2], mostQueues) then
    count(KEYS[index], first, reason, fresh)
  else
    -- Only the operator chooses these recipients, so their summaries need no bound.
    open(ARGV[index + 3], math.huge)
    count(KEYS[index + 1], first, reason, fresh)
    summarized = summarized + fresh
  end
end
return summarized
