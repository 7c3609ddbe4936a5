"""The vocabulary every layer shares: arrays, errors, limits, settings and studies."""
