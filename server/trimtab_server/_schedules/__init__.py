"""Live schedules: a cache of Redis in each replica, and the RPCs that use it."""
