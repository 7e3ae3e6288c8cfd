"""From reads to the timeline.

chunks     gathers reads, about a window at a time
stream     holds one direction's bytes and cuts them into rows, with
  scanning   which asks the dissectors for candidates,
  path       which picks among them, and
  leftovers  which cuts what remains into text and unknown rows
cutter     merges the streams' rows in time order; live does so as they arrive
decoder    hands each family's rows to
family     which reads their fields, with roles, matching and pairing for the conversation
batch      the result: columns computed on demand, with summary, tree and row for people
"""
