-- Adds the ids in ARGV to an index.
for _, id in ipairs(ARGV) do redis.call('ZADD', KEYS[1], 0, id) end
return 1
