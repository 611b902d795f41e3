"""Reading files and tables, and publishing lists."""
