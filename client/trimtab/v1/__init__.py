"""Generated messages and stubs of the wire contract. `make generate` writes them."""
