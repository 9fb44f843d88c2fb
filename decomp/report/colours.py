"""The units' colours. Each is as far from the earlier ones as could be, and keeps its hue in the dark."""

_LIGHT = """
    #0072b2 #d55e00 #009e73 #cc79a7 #b8860b #3fa9dc #6a3d9a #8c564b #004e00 #0016bc
    #c800a6 #7a0043 #0b4364 #59bc00 #596f00 #c80043 #9b59f4 #643700 #3743e9 #0b6459
    #85b190 #8585b1 #ff4385 #900bc8 #9b0b00 #e9907a #9b007a #4e00a6 #009000 #6f6490
"""
_DARK = """
    #4da7ea #ff944f #5ad5a6 #ffaedd #f0bc56 #7ae0ff #9c70d1 #c2887c #3d7f38 #225cf8
    #ff58de #b34272 #407397 #90f55a #8aa346 #ff5573 #d091ff #976739 #607eff #4b968a
    #bae8c5 #b9bae9 #ff80b9 #c658ff #d64f3d #ffc6af #d64cae #7a4ce0 #53c74d #a196c6
"""
PALETTE = list(zip(_LIGHT.split(), _DARK.split(), strict=True))


def swatch(name: int) -> str:
    """A square of a unit's colour. The style sheet chooses the light or the dark one."""
    light, dark = PALETTE[name % len(PALETTE)]
    return f'<i style="--light:{light};--dark:{dark}"></i>'
