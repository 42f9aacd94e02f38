"""What every command shares, an adapter's too: flags, checks on outputs, and the terminal."""
