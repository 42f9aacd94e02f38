"""Handing out a live schedule's plans a few moves at a time, as the earlier ones end."""
