"""Making a derivative's program shorter: by algebra on it, and by searching pivot orders."""
