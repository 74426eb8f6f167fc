"""One module for each format, which `registry` declares and loads when a file needs it.

A module has `scan(source) -> Dataset`, which reads no pixels, and, if the format can be written,
`write(file, dataset, origin)`, or `write_folder` for a dataset that is a folder. It raises
`Unusable` for a file that it refuses.
"""
