"""The test report: one HTML file, complete in itself, that prints well."""
