"""Reading and checking a case: a folder of tables, or the same tables as frames."""
