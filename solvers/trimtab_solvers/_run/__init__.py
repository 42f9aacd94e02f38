"""A run: what one solve has found and proven, and how that becomes a certificate."""
