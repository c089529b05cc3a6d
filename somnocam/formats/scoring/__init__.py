"""A technician's scoring, in the formats that PSG programs export and import."""
