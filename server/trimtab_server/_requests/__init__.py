"""From a request's bytes to a checked instance, and the calls that need no schedule."""
