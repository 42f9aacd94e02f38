-- ARGV: a runner, the ms for which it claims the schedule, and '1' if this is a renewal.
-- Returns the format, the latest runner and its ms left.
local head = redis.call('HMGET', meta, 'format', 'runner', 'runner_until')
if not head[1] then return {} end
if not KNOWN[head[1]] then return {head[1]} end
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local left = math.max(0, (tonumber(head[3]) or 0) - now)
-- The name stays after a claim has ended, so that an earlier runner learns that it lost its turn.
if head[2] and head[2] ~= ARGV[1] and (left > 0 or ARGV[3] == '1') then
  return {head[1], head[2], left}
end
redis.call('HSET', meta, 'runner', ARGV[1], 'runner_until', string.format('%d', now + ARGV[2]))
return {head[1], ARGV[1], tonumber(ARGV[2])}
