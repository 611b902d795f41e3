"""The figures of `evaluate`, each defined once. An engine, pandas or Spark, only moves rows and adds them up."""
