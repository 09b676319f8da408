"""The `jaxcd` command."""
