"""Results as people read them: a summary, tables, a page and a folder of files."""
