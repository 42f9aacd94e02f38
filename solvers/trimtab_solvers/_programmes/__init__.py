"""Linear and mixed-integer programmes, solved by HiGHS."""
