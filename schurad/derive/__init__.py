"""The one pipeline from a function to the program of its derivative. Its entry point is `derive`, in `pipeline.py`."""
