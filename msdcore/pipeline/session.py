from msdcore.job.session import start_spark

__all__ = ["start_spark"]
