"""Jobs, machines and rules as arrays; problems as callers state them; numerics."""
