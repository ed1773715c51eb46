"""Calls and puts with no levels, a lattice to each SIMD lane or GPU thread. docs/method.md derives it.

Prices are in units of the strike. A node's *distance* from the strike is the Lamperti transform, with its sign chosen
so that it rises out of the money: a call is then swept as a put is. The strike is on a node. The sweep carries the time
value, which is small enough for float32.
"""
