"""A sparse outcome model that searches for its own terms, and averages over its doubts."""
