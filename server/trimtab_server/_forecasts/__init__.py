"""Reports of noisy loads. The solvers see only the forecasts, as plain sizes and demands."""
