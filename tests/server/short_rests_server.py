"""A server whose machines rest for a second, and not for a minute."""

from trimtab_server._main import main
from trimtab_server._motion import settling

settling.FIRST_REST_SECONDS = 1.0
main()
