"""`msd evaluate`, `msd tune` and `msd report`: what a config's lists are worth."""
