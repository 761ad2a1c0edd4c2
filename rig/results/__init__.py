"""What a record says: its audit, growth rates, forecast, tables and report."""
