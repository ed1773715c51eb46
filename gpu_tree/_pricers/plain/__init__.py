"""Calls and puts with no levels, a lattice to each SIMD lane or GPU thread. docs/method.md derives it.

Read it in this order:

1. `plan` says what all of a row's lattices have in common. It adds up the row's market (`survey`), gives back the rows
   that do not suit (`admitting`), finds how far the nodes must reach (`extent`), and sorts the rest (`neighbours`).
2. `sweep` rolls one lattice back from maturity. Events part it into `legs`, each with its own `grid` and `weights`.
   `steps` is backward induction itself, and `events` and `exercise` are what happens on a date.
3. `settling` reads the price and the `greeks` off that lattice (`reading`), and asks for a finer one if it must.

`driver` is the pricer. `host`, `rounds` and `warps` repeat 2 and 3 until every row is settled.

Prices are in units of the strike. A node's *distance* from the strike is the Lamperti transform, with its sign chosen
so that it rises out of the money: a call is then swept as a put is. The strike is on a node. The sweep carries the time
value, which is small enough for float32.
"""
