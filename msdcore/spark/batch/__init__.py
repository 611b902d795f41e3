"""What runs in the executors: Arrow rows in, Arrow lists out. Nothing here needs Spark."""
