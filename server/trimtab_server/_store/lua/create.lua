-- ARGV: uid, stamp, options, certificate, the sizes of the four staged hashes, and the format.
local uid = redis.call('HGET', meta, 'uid')
if uid == ARGV[1] then return 'stored' end
if redis.call('EXISTS', meta) == 1 then return 'taken' end
for h = 0, LAST_HASH do
  if not is_staged(h, tonumber(ARGV[5 + h])) then return 'unstaged' end
end

-- A full Redis refuses a script only at its first write, and only if that write takes memory.
redis.call('HSET', meta, 'format', ARGV[9], 'uid', ARGV[1], 'revision', 1, 'stamp', ARGV[2],
  'options', ARGV[3], 'certificate', ARGV[4], 'log_first', 2, 'log_parent', ARGV[2],
  'log_bytes', 0, 'switches', 0)
redis.call('UNLINK', log, requests)
for h = 0, LAST_HASH do switch_in(h, tonumber(ARGV[5 + h])) end
return 'stored'
