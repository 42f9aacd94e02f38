"""The Trimtab server. Its interface is the `trimtab-server` program and the wire contract."""
