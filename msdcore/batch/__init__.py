"""Many groups at once: Arrow rows in, Arrow lists out. Nothing here needs Spark."""
