"""From a group of rows to nodes, weights and a time grid."""
