"""The maintenance service: on which day each job starts."""
