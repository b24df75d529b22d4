"""Named columns from text, Parquet and ROOT files."""
