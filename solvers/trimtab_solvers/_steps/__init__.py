"""The steps that solvers are made of. Each takes a run, and hands it plans and bounds."""
