"""Array operations with one sample on each lane of the last axis. They know no physics."""
