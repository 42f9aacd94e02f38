"""Put the compiled kernels where `make wheel` takes them from."""

from trimtab_server._requests.warm import warm_up
from trimtab_solvers._host import ship_kernels, warm_kernels

warm_up()
warm_kernels(for_worker=True)
ship_kernels()
