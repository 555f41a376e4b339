"""Tables with one entry a row: a row's ID, a column's ID and a value. They are read in blocks, never whole."""
