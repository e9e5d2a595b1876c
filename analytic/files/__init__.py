"""Readers and writers: TOML, JSON, YAML, tables of stations, Ciw and PRISM."""
