"""Physical networks: generated, converted or read from files."""
