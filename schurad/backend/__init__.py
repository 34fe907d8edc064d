"""From a tape to numbers."""
