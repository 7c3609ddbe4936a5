"""The difference-of-convex solver for the weighted ψ-loss. Arrays in, arrays out."""
