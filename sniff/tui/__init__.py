"""The terminal UI, which docs/tui.md describes.

model      what is known about the capture, filled in by threads. It has no Textual in it
widgets    the panes and bars, each drawing only the lines that are on screen
screens    the browser with its three panes, and the report, plot and other views
questions  what can be typed into the top line: a filter, a search, a place, a file name
keys       the browser's keys, for the bindings, the footer and the help
"""
