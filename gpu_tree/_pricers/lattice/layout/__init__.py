"""From a contract's clauses and its market to a time grid, nodes, weights and dates."""
