"""Copy a camera's live stream into files. Only the command line may hand this an address.

Packets flow from `connection` through `clock` into `segments`. `nights` and `segment_files` keep
the folder, and reach no camera.
"""
