"""Surface EMG: the figures of Hofmann et al. and of Ben Amor et al., and our own measurements."""
