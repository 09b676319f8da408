"""Vector machinery, with one sample on each lane. It knows no protocol."""
