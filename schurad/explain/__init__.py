"""An elimination, shown step by step."""
