"""Emptying machines instead of evening them: which to keep, and what any choice must cost."""
