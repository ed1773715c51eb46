"""The general lattice, which knows a contract only as clauses.

    a row -> clauses -> moments -> a time grid, nodes and weights -> rolled back -> read

- `driver` and `meshes` find the rows that can share a lattice, and `chunks` writes those as clauses;
- `build/` lays a lattice out, `roll/` takes it from maturity to today, and `read/` finds each row's price and greeks;
- `stages` has those three in the form that every back end in `run/` calls.
"""
