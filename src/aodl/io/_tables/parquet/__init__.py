"""Parquet: ``files`` reads and writes the table, and ``arrow`` converts its columns."""
