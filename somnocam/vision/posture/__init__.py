"""Find the bed and the sleeper in a still picture."""
