"""Work out which of a camera's files belong to one night, and in what order."""
