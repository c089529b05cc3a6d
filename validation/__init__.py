"""The accuracy figures of the manual and the model cards."""
