"""One run: its config, session, gates and record."""
