"""Processes that run the slow steps of a solve, and that can be killed."""
