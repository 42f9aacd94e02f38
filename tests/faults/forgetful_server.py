"""The server with its request-id check taken out, to show that the history check can fail."""

import re

from trimtab_server._main import main
from trimtab_server._store import link

_init = link.Script.__init__


def _forgetful(script, name):
    _init(script, name)
    script.text = re.sub(r"redis.call\('ZSCORE'.*?\)", "false", script.text)
    script.sha = "0" * 40


if __name__ == "__main__":
    link.Script.__init__ = _forgetful
    main()
