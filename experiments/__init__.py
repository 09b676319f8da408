"""Studies on the public interface. Run one with scripts/experiment NAME."""
