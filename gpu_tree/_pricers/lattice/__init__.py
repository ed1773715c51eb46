"""From a family of rows to nodes, weights and a timetable."""
