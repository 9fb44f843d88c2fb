"""Yu's thesis."""
