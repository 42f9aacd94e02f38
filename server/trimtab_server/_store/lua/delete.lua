-- Deletes the schedule of this uid (ARGV[1]), so that a resend spares a later one of the same id.
local head = redis.call('HMGET', meta, 'format', 'uid')
if KNOWN[head[1]] and head[2] == ARGV[1] then redis.call('UNLINK', unpack(KEYS)) end
return 1
