"""How far results agree with a technician's scoring."""
