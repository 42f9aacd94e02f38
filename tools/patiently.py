"""Run a command, and say every few seconds that it is still at work.

Usage: python patiently.py WHAT COMMAND...
"""

import subprocess
import sys
import time

what, started = sys.argv[1], time.monotonic()
print(what, flush=True)
with subprocess.Popen(sys.argv[2:]) as running:
    while True:
        try:
            sys.exit(running.wait(3))
        except subprocess.TimeoutExpired:
            print(f"{what}, {time.monotonic() - started:.0f} s", flush=True)
