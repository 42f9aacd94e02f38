-- Stands before each script. All of a schedule's keys share one hash tag.
local KNOWN = {['1'] = true, ['2'] = true, ['3'] = true, ['4'] = true, ['5'] = true} -- the formats
local meta, log, requests = KEYS[1], KEYS[2], KEYS[3]
local JOBS, STAGED = 4, 8 -- then machines, the assignment and the ledger
local LAST_HASH = 3

local function entry_id(revision)
  return string.format('%d-0', revision)
end

-- A revision's stamp, its message and any changes to the ledger, if the log still has them.
local function entry_at(revision)
  local found = redis.call('XRANGE', log, entry_id(revision), entry_id(revision))[1]
  if found then return found[2][2], found[2][4], found[2][6] end
end

-- A staged hash that expired, or that a failover cut short, must not be switched in.
local function is_staged(h, size)
  return size < 0 or redis.call('HLEN', KEYS[STAGED + h]) == size
end

local function switch_in(h, size)
  redis.call('UNLINK', KEYS[JOBS + h])
  if size > 0 then
    redis.call('RENAME', KEYS[STAGED + h], KEYS[JOBS + h])
    redis.call('PERSIST', KEYS[JOBS + h])
  end
end

