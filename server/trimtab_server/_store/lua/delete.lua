-- Returns the format of what was there, if anything. A later format may have keys unknown here.
local format = redis.call('HGET', meta, 'format')
if KNOWN[format] then redis.call('UNLINK', unpack(KEYS)) end
return format
