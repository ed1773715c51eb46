"""From a family of rows to nodes, weights and a time grid."""
