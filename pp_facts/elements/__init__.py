"""The device tables: their schemas, `create_*` and validation."""
