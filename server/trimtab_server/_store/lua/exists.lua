return redis.call('EXISTS', meta)
