"""What `auto` adds after the convex model. Each stage predicts a matrix in the data's units."""
