"""Data files in and out.

Each format's reader gives sheets of cells as they are written. The same steps then serve every format: find
the IDs and the orientation, read the values, and join the files. The writer fills the sheets' holes.
"""
