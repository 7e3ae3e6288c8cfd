"""From reads to the timeline.

chunks     gathers reads, about a window at a time
stream     holds one direction's bytes and cuts them into rows, with
  scanning   which asks the dissectors for candidate frames,
  path       which picks among them, and
  leftovers  which cuts what remains into text and unknown rows
decoder    merges the streams in time order, and hands each family's frames to
family     which reads their fields, with roles, matching and pairing for the conversation
batch      the result: columns computed on demand, with summary, tree and row for people
"""
