"""The chain of a network with classes, disciplines or flow control, found by following its rules.

A state of a plain network is a vector of counts, and all of them are listed at once. Here a state
also says which jobs are where, so the states are found by a search from the first one. That is
far slower for each state, and takes every Markovian feature.

`state` defines a state, and `layout` what is fixed. `events` lists what can happen in a state.
`step` carries out one event across the network, and `queue` and `line` within one station. `graph`
is the search, and `levels` spares it from following a long queue level by level.
"""
