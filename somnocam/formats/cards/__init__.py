"""Work out which of a camera's files belong to which night, and in what order.

`nights.find_nights` takes plain `facts` about files and returns their nights. It reads the
`file_names`, sorts the files by `cameras`, gives each a start (`dating`), and splits them where the
camera paused (`days`). `disk` gathers the facts from a disk, and the service gets them from a
browser.

`segments.find_recording` then opens one night's files and places each in time. It chooses between
`streams`, checks the `frame_rate`, and undoes a `clock_change`.
"""
