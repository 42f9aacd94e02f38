"""The thesis's algorithms, a module for each."""
