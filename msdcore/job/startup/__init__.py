"""Starting Spark, with Delta where a run needs it."""
