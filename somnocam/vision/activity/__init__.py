"""Find the sleeper's movements, and the changes of the picture that are not theirs."""
