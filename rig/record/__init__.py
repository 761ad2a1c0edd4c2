"""The record: one SQLite file for each test. docs/reference/record.md gives its format."""
