"""The job around the library: config, Spark start-up, reading, publishing and the command line."""
