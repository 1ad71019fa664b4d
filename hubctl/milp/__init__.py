"""Linear and mixed-integer models as NumPy arrays. Knows nothing of energy."""
