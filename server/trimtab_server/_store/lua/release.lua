-- Gives up the turn that this writer (ARGV[1]) claimed and did not use.
if redis.call('HGET', meta, 'turn') == ARGV[1] then
  redis.call('HDEL', meta, 'turn', 'turn_until')
end
