"""The true shape that a mesh stands for: its smooth faces, and the sharp edges between them."""
