"""Many strikes on one mesh.

A lattice's nodes, steps and weights depend on the market, the maturity and the levels, and not on the strike. So the
general lattice lays them out once, and all the strikes roll back on them side by side. In the order of the work:

- `layout`: how a mesh is written down;
- `building` and `sources`: write it down, from the general lattice's walk through time;
- `dates`, `steps` and `rolling`: roll the strikes back;
- `rounds` and `refining`: hand what is rolled to the general lattice's reading, until each row has settled;
- `grouping` and `driver`: which rows have a mesh in common.
"""
