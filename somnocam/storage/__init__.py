"""Write, lock, identify and cache files, whatever their format."""
