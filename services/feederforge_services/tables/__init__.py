"""Reads users' tables: CSV files, workbooks, dates and GeoJSON."""
