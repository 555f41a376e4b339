"""What surrounds a run: the operating system, its signals, and progress on the terminal."""
