"""The table of algorithms, the automatic solver, and the seven of the thesis."""
