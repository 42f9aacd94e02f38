-- Appends revisions. ARGV:
--   the parent's revision and stamp, the writer, ms to claim the next turn for if this one is lost,
--   revisions and bytes of history to keep, the certificate, '+' and the new options or '',
--   the number of revisions, and for each its request id, stamp, message and ledger or '';
--   then for each hash its staged size or -1, the pairs to set and the fields to delete, counted;
--   and last the new forecasts or '', and the format that the schedule now needs.
local revision, parent, writer, claim = tonumber(ARGV[1]), ARGV[2], ARGV[3], tonumber(ARGV[4])
local count = tonumber(ARGV[9])
local head = redis.call('HMGET', meta, 'format', 'stamp', 'log_first', 'log_bytes', 'turn')
if not KNOWN[head[1]] then return {'behind'} end

-- This very call may have run before, and its reply been lost.
if head[2] ~= parent and entry_at(revision + 1) == ARGV[11] then return {'stored'} end

local repeats = {'repeated'}
for k = 0, count - 1 do
  local request = ARGV[10 + 4 * k]
  if request ~= '' and redis.call('ZSCORE', requests, request) then repeats[#repeats + 1] = k end
end
if #repeats > 1 then return repeats end

if head[5] or head[2] ~= parent then
  local time = redis.call('TIME')
  local now = time[1] * 1000 + math.floor(time[2] / 1000)
  local free = not head[5] or head[5] == writer
    or tonumber(redis.call('HGET', meta, 'turn_until')) <= now
  if head[2] ~= parent then
    if free and claim > 0 then
      redis.call('HSET', meta, 'turn', writer, 'turn_until', string.format('%d', now + claim))
    end
    return {'behind'}
  end
  if not free then return {'yield'} end
end

local at = 10 + 4 * count
for h = 0, LAST_HASH do
  if not is_staged(h, tonumber(ARGV[at])) then return {'unstaged'} end
  at = at + 2 + tonumber(ARGV[at + 1])
  at = at + 1 + tonumber(ARGV[at])
end

-- Every check is made by now, since a script that fails keeps its earlier writes.
-- A full Redis refuses the first write, or none.
local first, bytes = tonumber(head[3]), tonumber(head[4])
for k = 0, count - 1 do
  local request, stamp, message = ARGV[10 + 4 * k], ARGV[11 + 4 * k], ARGV[12 + 4 * k]
  local ledger, fields = ARGV[13 + 4 * k], {'stamp', stamp, 'revision', message}
  if ledger ~= '' then fields[5], fields[6] = 'ledger', ledger end
  revision = revision + 1
  redis.call('XADD', log, entry_id(revision), unpack(fields))
  if request ~= '' then redis.call('ZADD', requests, revision, request) end
  parent, bytes = stamp, bytes + #message + #ledger
end

-- In slices, since unpack takes fewer than 8,000 values.
local function apply(command, key)
  local last = at + tonumber(ARGV[at])
  for from = at + 1, last, 2000 do
    redis.call(command, key, unpack(ARGV, from, math.min(from + 1999, last)))
  end
  at = last + 1
end

at = 10 + 4 * count
for h = 0, LAST_HASH do
  local size = tonumber(ARGV[at])
  at = at + 1
  if size >= 0 then
    switch_in(h, size)
    redis.call('HINCRBY', meta, 'switches', 1)
  end
  apply('HSET', KEYS[JOBS + h])
  apply('HDEL', KEYS[JOBS + h])
end

-- Trim now and then. A request id outlives a message dropped for its size, and still stops a repeat.
local keep, most = tonumber(ARGV[5]), tonumber(ARGV[6])
if bytes > most or revision % 32 < count then
  local dropped
  while first <= revision - count and (bytes > most or first <= revision - keep) do
    local stamp, message, ledger = entry_at(first)
    first, bytes, dropped = first + 1, bytes - #(message or '') - #(ledger or ''), stamp or ''
  end
  if dropped then
    redis.call('XTRIM', log, 'MINID', entry_id(first))
    redis.call('ZREMRANGEBYSCORE', requests, 0, revision - keep)
    redis.call('HSET', meta, 'log_first', first, 'log_parent', dropped)
  end
end

redis.call('HSET', meta, 'revision', revision, 'stamp', parent, 'certificate', ARGV[7],
  'log_bytes', bytes)
if ARGV[#ARGV] > head[1] then redis.call('HSET', meta, 'format', ARGV[#ARGV]) end
if ARGV[#ARGV - 1] ~= '' then redis.call('HSET', meta, 'forecasts', ARGV[#ARGV - 1]) end
if ARGV[8] ~= '' then redis.call('HSET', meta, 'options', string.sub(ARGV[8], 2)) end
if head[5] then redis.call('HDEL', meta, 'turn', 'turn_until') end
return {'stored'}
