"""The server with its request-id check taken out, to show that the history check can fail."""

import re

from trimtab_server._main import main
from trimtab_server._store import link

_init = link.Script.__init__


def _forgetful(script, name):
    _init(script, name)
    script.texts = [re.sub(r"redis.call\('ZSCORE'.*?\)", "false", text) for text in script.texts]
    script.shas = ["0" * 40] * 2


if __name__ == "__main__":
    link.Script.__init__ = _forgetful
    main()
