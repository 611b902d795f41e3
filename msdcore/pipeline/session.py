from msdcore.job.startup.session import start_spark

__all__ = ["start_spark"]
