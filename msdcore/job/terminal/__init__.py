"""What a command prints, and the signals that stop it."""
