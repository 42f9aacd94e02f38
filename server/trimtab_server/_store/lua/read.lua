-- ARGV: a revision, its stamp or '', and a request id or ''.
-- Returns the format, uid, revision and stamp; the request's revision (or 0) and message (or '');
-- whether the history goes on from the given revision; and a page of its entries.
local head = redis.call('HMGET', meta, 'format', 'uid', 'revision', 'stamp', 'log_first', 'log_parent')
if not head[1] then return {} end
if not KNOWN[head[1]] then return {head[1]} end
local after, stamp, last = tonumber(ARGV[1]), ARGV[2], tonumber(head[3])

local applied = ARGV[3] ~= '' and tonumber(redis.call('ZSCORE', requests, ARGV[3])) or 0
local reply = applied > 0 and select(2, entry_at(applied))

local own -- The stamp that the given revision has here, if the history still reaches back to it.
if after == last then
  own = head[4]
elseif after == head[5] - 1 then
  own = head[6]
elseif after > 0 and after < last then
  own = entry_at(after)
end
local continues = own and (stamp == '' or stamp == own)

local page, bytes = {}, 0
for revision = after + 1, continues and math.min(last, after + 256) or -1 do
  local next_stamp, message, ledger = entry_at(revision)
  continues = next_stamp
  if not continues then break end
  page[#page + 1] = {next_stamp, message, ledger or ''}
  bytes = bytes + #message + #(ledger or '')
  if bytes > 1048576 then break end
end
return {head[1], head[2], last, head[4], applied, reply or '', continues and 1 or 0, page}
