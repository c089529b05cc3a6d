"""What somnocam stores: result folders, their review logs, and the records of its jobs."""
