"""Lower bounds on the makespan and on the migration cost."""
