"""Time series to measures and events, whatever sensor the series came from."""
