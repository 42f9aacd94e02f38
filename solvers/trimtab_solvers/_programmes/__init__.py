"""Linear and mixed-integer programmes, solved by HiGHS, and matchings by SciPy."""
