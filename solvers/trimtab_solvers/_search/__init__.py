"""Compiled searches for good assignments."""
