-- ARGV: a revision, its stamp or '', and a request id or ''.
-- Returns the format, uid, revision and stamp; the request's revision (or 0) and message (or '');
-- whether the history goes on from the given revision; and a page of its stamps and messages.
local head = redis.call('HMGET', meta, 'format', 'uid', 'revision', 'stamp')
if not head[1] then return {} end
if head[1] ~= FORMAT then return {head[1]} end
local after, stamp, last = tonumber(ARGV[1]), ARGV[2], tonumber(head[3])

local applied = ARGV[3] ~= '' and tonumber(redis.call('ZSCORE', requests, ARGV[3])) or 0
local answered = applied > 0 and entry_at(applied)

local page, bytes = {}, 0
local continues = after == last and (stamp == '' or stamp == head[4])
for revision = after + 1, math.min(last, after + 256) do
  local entry = bytes < 1048576 and entry_at(revision)
  if not entry or (stamp ~= '' and entry[2] ~= stamp) then break end
  continues, stamp, bytes = true, entry[4], bytes + #entry[6]
  page[#page + 1] = stamp
  page[#page + 1] = entry[6]
end
return {head[1], head[2], last, head[4], applied, answered and answered[6] or '',
  continues and 1 or 0, page}
