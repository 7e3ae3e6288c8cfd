"""One reader a file format.

Each has `read(file: Input)`, a generator of records that never holds one back while it waits for
input. A reader of text also has `recognise(lines)`, which sees the first lines of the file.
"""
