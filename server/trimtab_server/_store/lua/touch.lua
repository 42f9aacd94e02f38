-- Follows a script that WAIT follows. WAIT covers only its own connection's writes, and a repeated
-- request makes none. A deletion comes first, since a full Redis then lets the script write on.
if redis.call('TYPE', KEYS[1]).ok == 'zset' then
  redis.call('ZREM', KEYS[1], '')
  redis.call('ZADD', KEYS[1], 0, '')
  redis.call('ZREM', KEYS[1], '')
else
  redis.call('HDEL', KEYS[1], 'waited')
  redis.call('HSET', KEYS[1], 'waited', 1)
  redis.call('HDEL', KEYS[1], 'waited')
end
return result
