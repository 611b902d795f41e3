"""Earlier import paths of the command line and the session, which users' launch scripts name."""
