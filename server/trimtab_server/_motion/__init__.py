"""Moves that take time and can fail: what is stored of them, and what each delta does to that."""
