"""The public objects. They check their arguments and document themselves; the layers below do the work."""
