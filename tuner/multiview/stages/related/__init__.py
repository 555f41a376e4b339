"""The stages that follow a group, or a row of a wide table, through time."""
