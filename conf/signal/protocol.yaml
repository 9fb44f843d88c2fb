# The protocol of Yu et al. (2019). Any further key is an option of simemg.simulate.
realistic: false
