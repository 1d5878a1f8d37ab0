"""Scripts that keep the manual and the record of the public API in step with the code."""
