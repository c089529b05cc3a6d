"""The web service: an HTTP API over a folder of results, its job queue, and its pages."""
