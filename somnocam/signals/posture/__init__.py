"""Follow posture and turns through a night."""
