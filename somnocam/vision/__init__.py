"""Pictures to time series. Plain functions on arrays: nothing here opens a file."""
