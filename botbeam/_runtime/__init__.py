"""The process around the work: compiled code and its cache, workers, and progress."""
