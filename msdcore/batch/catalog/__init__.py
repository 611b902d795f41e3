"""The whole-catalog plans, as the executors run them."""
