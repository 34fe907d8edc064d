"""Documents, notation, tables and plots."""
