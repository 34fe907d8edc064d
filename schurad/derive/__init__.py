"""The pipeline from a function to the program of its derivative."""
