"""The paper's method, on arrays. ``estimator.py`` states it; the other files solve it."""
