"""A run and its certificate, and the steps that solvers are made of."""
