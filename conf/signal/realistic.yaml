# The protocol with the options in simemg.REALISTIC. Any further key replaces one of them.
realistic: true
