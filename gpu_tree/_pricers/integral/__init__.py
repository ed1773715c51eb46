"""American calls and puts on constants, by the integral equation for the exercise boundary.

The method is that of Andersen, Lake and Offengenden (2016), with Newton's iteration in place of their fixed point.
docs/method.md has the equations. In the order of the work:

- `put`: each row as a put with a strike of 1 and a life of 1, and which rows can be;
- `rules`: the points on the boundary and in each integral, at each stage of refinement;
- `boundary` and `elimination`: find the boundary;
- `premium`: integrate over it;
- `stages`: one stage, from a row's inputs to its results;
- `driver`: take each row through as many stages as it needs.
"""
