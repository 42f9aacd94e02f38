"""Redis as the store: how to reach it, what it holds, and the bundled Valkey."""
