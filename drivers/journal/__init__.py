"""The journal: every record and the meter's memory, in one SQLite file."""
