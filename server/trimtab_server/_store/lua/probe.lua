-- Fails unless Redis would take a write. XX on a missing key writes nothing.
return redis.call('SET', KEYS[1], '', 'XX')
