"""The experiments of "Overlapping Trace Norms in Multi-View Learning", repeated."""
