"""The types of the JSON documents that somnocam writes, so that mypy checks their readers."""
