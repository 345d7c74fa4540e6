"""The evolutionary search for network designs."""
