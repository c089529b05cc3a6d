"""Read the channels of a PSG or of a bed sensor."""
