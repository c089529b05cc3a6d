"""Remux a camera's RTSP stream into files.

Packets flow from `connection` through `stream_clock` into `segmenter`. Only the recorder imports
this package, so neither the service nor an analysis can be made to reach a camera.
"""
