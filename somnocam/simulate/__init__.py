"""Nights with known truth, and the camera that films them."""
