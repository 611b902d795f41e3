from msdcore.cli.main import main

__all__ = ["main"]
