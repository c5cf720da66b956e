"""The layout service: which routes connect loads to substations."""
