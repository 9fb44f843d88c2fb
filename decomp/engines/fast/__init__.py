"""The default engine: a beam search over spike trains with shared, adapting parameters."""
