"""Trimtab for other systems: a folder for each, built on the public client."""
