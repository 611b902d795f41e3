"""`msd solve`: one problem from one file, without Spark."""
